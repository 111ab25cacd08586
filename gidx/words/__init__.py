"""Every place of a short word or a motif, without gaps, and with a guarantee that none is missed."""
