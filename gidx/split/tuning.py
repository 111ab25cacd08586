"""The numbers of split alignment's model, and of its chains."""

MAX_GAP = 100_000  # between collinear parts, in either sequence

# A transition to a collinear part costs, in nats, BASE + ln(distance + NEAR) + ln(change of diagonal + NEAR).
# The base makes its prior, summed over every gap up to MAX_GAP and weighed by Karlin and Altschul's K, about 1.
TRANSITION_BASE_NATS = 3.0
NEAR = 10  # letters; nearer parts are not likelier still
TRANSITIONS_KEPT = 8  # the cheapest, for each candidate
TRANSITION_STRETCH = 1 << 19  # a record is split in stretches of about this length, so that threads can share it

MAX_PAIRED_GAP = 12  # a few letters left on both sides of a long indel are substitutions
MAX_TARGET_CHANGE = 100  # an insertion may duplicate or delete so many letters at its place
