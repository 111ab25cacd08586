"""The search's tuned numbers, each beside its reason. docs/performance.md has the sensitivity and speed that they give.

A *nat* is a score divided by the scale of its scheme, so numbers in nats suit any scheme.
"""

# The dial

SENSITIVITY = 0.5  # LAST's defaults: a rareness of 10, and a seed at every query letter
SEED_BY_SENSITIVITY = ((0.9, "mam8"), (0.7, "mam4"), (0.1, "yass"), (0, "near"))  # from each sensitivity up
MAX_STEP_DOUBLINGS = 3  # the query step at sensitivity 0 is 8

# Thresholds

LETTERS_PER_CHANCE = 1_000_000  # by default, one chance alignment is expected in so much query
# A short query could never reach that threshold. It needs a share of its perfect score instead, which allows about one
# mismatch in ten bases, and must be significant for its own length at the customary level.
SHORT_QUERY_SHARE = 0.75
SHORT_TRANSLATED_SHARE = 0.5  # reads seldom come from the very proteins of a database
SHORT_QUERY_EVALUE = 0.05
THRESHOLD_STEP_NATS = 1  # queries are searched in classes this far apart, so that a batch has few sets of prefilters
QUERY_LETTERS_PER_CHANCE_HSP = 1000  # Frith and Noe's choice of the gapless threshold
BANDED_LENIENCY = 2  # the banded prefilter makes a chance HSP cheap, so this many times more are let through
PROTEIN_LENIENCY = 3  # related proteins have many gaps, so this many times more chance HSPs are let through

# Chance alignments in real sequences

BACKGROUND_PSEUDOCOUNTS = 1000  # a reference of a few hundred letters says little about its genome
UNSUITED_LAMBDA = 0.85  # of the scores' own; chance alignments then score a fifth more than promised
COMPOSITION_FLANK = 100  # letters; within the alignment alone, true matches would look like skew
# For DNA: (pseudocounts, the share of lambda above which a fall is only noise, and the power to which the share is
# raised, since with gaps lambda falls faster than without).
DNA_COMPOSITION = (100.0, 0.96, 1.5)
PROTEIN_PSEUDOCOUNTS = 150
USUAL_ADJUSTMENT = 0.9  # homologs share their composition, and most keep this much; only a further loss counts

# Seeds

MIN_FIXED_LENGTH = 6  # a shorter pattern is a cycle for adaptive seeds, and would hit almost everywhere
BALL = "75%"  # as in LASTZ's examples
MOTIF_BALL = "80%"  # the usual cutoff for position weight matrices
MAX_BALL_WORDS = 512  # for each query position, which bounds the work where the query says little
FAMILY_SURPLUS_BITS = 8  # beyond the reference's size; so long a match is not common by chance
FAMILY_SPACING = 16  # query letters for each seed that samples a family
MIN_BALL_BITS = 16  # shorter words would hit too often even in a small reference

# Similar words of proteins. Pairs of numbers are for the middle and the top of the dial.

WORD_LENGTHS = (3, 4, 5)
MIN_WORD_HITS = 50  # the longest words with so many chance hits are used, as those about fill a vector
MAX_SIMILAR_WORDS = 2048  # for each query position and sweep
COMMON_WORD = 40  # times the usual hits
MIN_SIMILAR_SENSITIVITY = 0.2
SIMILAR_HITS = (1500, 8000)  # for each query position
SIMILAR_CHANCES = (1.0, 4.0)  # the gapless threshold is t ln(reference letters / this)
TRANSLATED_HITS = (1000, 5000)  # a base has two codons to search, and most of them mean nothing
TRANSLATED_CHANCES = (0.4, 3.0)
WORD_WINDOW = (14, 18)  # letters before a word's start, and from there on; about the length of a weak HSP
WINDOW_SHARE = 0.95  # of the gapless threshold; less finds little more, for many more gapless extensions
WINDOW_END_BONUS = 0.2  # of that
MAX_WINDOW_HITS = 256  # that pass, for each query position and sweep, which bounds the memory in a huge family
# A unit reads about the whole reference once, so it grows with that, between these sizes.
REFERENCE_LETTERS_PER_UNIT_LETTER = 32
SIMILAR_UNITS = (1 << 14, 1 << 18)
UNITS_PER_THREAD = 2  # at least, in a batch of proteins, which evens out the threads' work
MIN_GROUPED_LETTERS = 1 << 13  # some twenty proteins; with a quarter of that, 100 of them took twice the CPU time

# Frameshifts

FRAMESHIFT_NATS = 4.8  # 15 with BLOSUM62, as is usual in LAST and DIAMOND
INTACT_NATS = 8  # most genes have no frameshift, and a detour through another frame often gains a little by chance
FRAMESHIFT_DROP_NATS = (8, 32)  # at first, and in full
FRAMESHIFT_STRETCH = 2  # chance alignments with gaps and frameshifts were so many times as long as those without
MIN_FRAMESHIFT_NATS = 4  # down to this, stop codons take more from chance alignments than frameshifts add

# The ungapped prefilter: a short window that is generous about what lies beyond it, then a long one for the few hits
# that are left. Each is (words to the left, words to the right, end bonus as a share of the cutoff).

DNA_WINDOWS = ((1, 1, 0.4), (3, 3, 0.3))
PROTEIN_WINDOW = (2, 3, 0.25)
ROUNDING_MARGIN = 0.95  # of the cutoff, since scores are rounded to bytes
MATCH_ERROR_WEIGHT = 3  # a true hit has about three matches for each mismatch, so their rounding matters more

# Gapless extension

GAPLESS_DROP_NATS = 10  # as in LAST and LASTZ
GAPLESS_MARGIN = 1 << 12  # how far past its unit an HSP may run; the gapped stage goes on from there
# Every multiple of a tandem array's period is a long HSP, so extension has a budget of letters for each query letter.
BUDGET_PER_HIT = 32
MIN_BUDGET = 320
BUDGET_BURST = 8192  # the most that can be saved up, in query letters' worth
SPLIT_CULL = 2  # the best HSP, and one rival for the mismap probability (Frith and Kawaguchi)

# The banded prefilter. Its cutoff and end bonus are shares of the threshold.

BANDED_CUTOFF = 0.9
BANDED_END_BONUS = 0.3
BANDED_MAX_NATS = 50  # the band is too small to show more
BAND_ROWS = 128  # these two are multiples of 8
HALF_BAND = 24

# Gapped extension. Four in five extensions fail, at a cost of the square of their drop, so the drop starts small.

INITIAL_DROP_NATS = 11
MAX_DROP_NATS = 100  # a high threshold must not make every extension slow
DROP_SIXTEENTHS = 9  # of the alignment's score so far
FULL_DROP_SHARE = 0.7  # of the threshold; without splitting, an alignment this close to it gets the full drop
CORE_TRIM = 16  # a run of matches may overshoot the best place for a gap, so its ends are left to the DP
GAPPED_MARGIN = 1 << 15  # how far past its unit an alignment runs before it is left to be completed once
# In a tandem array, HSPs are skipped where extensions of this total weight have crossed the query.
MAX_DEPTH = 32
LONG_ALIGNMENT = 8192
LONG_WEIGHT = 8  # when splitting; so four long alignments are enough, as rivals for the mismap probability
# When splitting, an HSP is skipped if it lies this far inside an alignment that it could not displace. It is allowed
# to fall short of that alignment by the handicap, in 256ths of a match for each letter, so that long rivals count.
COVER_FLANK = 128
RIVAL_HANDICAP = 40
# An HSP is skipped too if its banded score falls this far short of the best alignment over the same letters. Each rival
# that is known narrows the margin, as they come best first, and one more adds little to the mismap probability.
RIVAL_MARGIN_NATS = 10
NATS_PER_RIVAL = 3
LEADING_DROP_SIXTEENTHS = 8  # of the banded score; an HSP that is likely to be chosen has this drop from the start

# Chains of seed hits. Their costs are in letters of seed.

MAX_LINK = 20_000  # the longest indel that stays inside one alignment
LOOKBACK = 32  # anchors that each one tries to follow; the true one is seldom further back, even in a tandem repeat
DRIFT_LETTERS = 16  # sequencing errors move the diagonal by up to one in so many letters, at no cost
JUMP_COST = 20  # the most that a change of diagonal costs, but for its length: more than one stray hit can repay
LETTERS_PER_LINK_COST = 100  # so that 100 letters of flank carry a chain across several kilobases
MIN_JUMP = 8  # a smaller change of diagonal is an ordinary indel
MIN_RUN_SPAN = 50  # a shorter run of anchors between two jumps is left to the DP
MAX_SKIPPED_SPAN = 1000  # which bounds the DP that doing so costs
MIN_POINT_SPACING = 16  # closer points would cost more in calls than they save in cells

# Filling the links of a chain

MIN_MARGIN = 6  # diagonals on each side of a link; at 15% errors a path strays by about half the root of its length
LETTERS_PER_DIAGONAL = 24
MAX_MARGIN = 200
RETRY_MARGIN = 100  # for a link whose score collapses
MATCHES_LEFT_TO_FILL = 2  # at each end of a link's run of matches, since a gap may belong inside the run
MIN_SHIFTED_GAP = 40  # a shorter gap lies in a repeat too short for its place to matter to callers
MIN_SHIFT = 16  # chance matches do not reach so far
SHIFT_DEVIATIONS = 3  # a gap moves left if that costs no more than chance differences in errors could explain

# The sparse pass over close sequences

SPARSE_STEP = 16  # at 85% identity this still gives a hit every 150 letters
SPARSE_RARENESS = 8
SPARSE_SURPLUS_BITS = 3  # beyond the reference's size, so that about one seed in twelve has a chance hit
SPARSE_UNIT = 1 << 19
SPARSE_MIN_CHAIN = 50  # four hits
SPARSE_MAX_LINK = 1500
SPARSE_DEPTH = 3  # the best chain, and two rivals for the mismap probability
RIVAL_SHARE = 0.7  # of the best chain's hits in the same stretch; a weaker rival could not matter
RIVAL_NOISE = 2  # hits
COVERED_LINK = 300  # between hits; a better alignment that is so long would have had hits of its own
COVERED_DIP_NATS = 12  # a link whose score falls further may hold a small rearrangement
MIN_COVERED = 400  # shorter stretches save less than their edges cost
MIN_COVERED_SHARE = 0.05  # of a query; with less, the dense search does it all
MAX_UNCOVERED_SHARE = 0.6  # a query with no more than this left over is not interpolated,
NEARLY_IDENTICAL = 0.8  # if the rest has this share of a perfect score, which takes about 94% identity
UNCOVERED_OVERLAP = 48  # the dense search reaches so far into what is covered
MIN_UNCOVERED = 20  # bases; no shorter alignment reaches the threshold

# Anchored alignment

ANCHORS_PER_RUN = 25  # by default an anchor is as long as one run of matches in so many, at the scores' identity,
ANCHOR_LENGTH = 18  # but at most this, as a chance match this long is rare even in a mammal's genome
MIN_ANCHOR_LENGTH = 8
ANCHOR_STEP = 3
ANCHOR_DISTANCE = 5000

# Interpolation

INNER_DISTANCE = 20_000  # as in LASTZ
INNER_GAPLESS_NATS = 8
INNER_MIN_AREA = 1000  # smaller windows have the threshold of one this large
INNER_SEED_LENGTH = 12  # MASAA's choice, with a third of its letters free to mismatch
INNER_FLANK = 2000  # searched beyond an alignment that has no collinear neighbour
INNER_OVERRUN = 256  # past its window, so that an alignment meets its neighbour even with a wide band
CHANCE_PER_WINDOW = 0.005  # the chance alignments expected there
INNER_ROUNDS = 2  # what one finds gives the next smaller windows, and new flanks
INNER_NEIGHBOURS = 4  # alignments of other places that may lie between two collinear ones
INNER_MIN_WINDOW = 16
INNER_MAX_COPIES = 8  # of a word in one window, so that a simple repeat costs linear time

# Copies of a part that the search did not align

COPY_WORD = 32  # letters; so long a word is unique by chance even in a mammal, under a spaced pattern
FIRST_COPY_WORDS = 16  # of each part, which is enough to tell whether it is a repeat
COPY_WORD_SPACING = 5  # so that some word sees each letter, whatever the pattern ignores
COPY_WORD_ROUNDS = (1 << 8, 1 << 11, 1 << 14)  # the most words of a part
ASSUMED_ERRORS = 0.01  # beyond those seen, so that one letter is never worth more than 200 to 1

# Posterior decoding

DECODING_MARGIN = 6  # the band has so many columns on each side of the path's cells,
DECODING_ROWS = 8  # within so many rows
SURE_RUN = 14  # matches; the middle of such a run is not in doubt, so an alignment is decoded in stretches between them
DECODING_LETTERS = 8  # before its first gap that a stretch starts
MAX_DECODED = 2000  # letters in one stretch, which bounds the memory
HIDDEN_GAPS = 1.3  # true gaps for each one of the best path, which drops those that cancel
MAX_GAP_OPEN = 0.05
DECODING_EXTEND = 0.75  # a mean gap of four letters, as in mammals
MIN_POSTERIOR = 0.4  # a pair less likely than this costs more precision than it gains recall

# Units of work: small enough to share one contig among threads, and smaller still where seeds have many hits.

MIN_UNIT = 1 << 12
MAX_UNIT = 1 << 16
HITS_PER_UNIT = 1 << 21

# LASTZ's defaults, for scores whose best match is 100

LASTZ_MATCH = 100
LASTZ_THRESHOLD = 3000
LASTZ_GAPLESS_DROP = 910
LASTZ_GAPPED_DROP = 9400
LASTZ_PREFILTER_NATS = 24  # its gapless threshold is far above chance, so the prefilter can be stricter than usual
ENTROPY_THRESHOLDS = 3  # an HSP is weighed by its entropy unless it scores this many thresholds
