"""Read mapping's tuned numbers, each beside its reason. docs/performance.md has what they give."""

from typing import NamedTuple


class SeedingRound(NamedTuple):
    spacing: int  # between seeds, at most
    min_seeds: int  # on a strand
    rareness: int
    shortening: int = 0  # of the usual seed, in bits of key
    max_lengthening: int = 0  # likewise; a seed that is still common there is sampled. 0 for no limit


# Which path a read takes

MAX_SHORT_READ = 320  # above the longest Illumina read
MAX_SHORT_NOISY_READ = 80  # in a run of noisy long reads, only those too short to chain take the short path
NOISY_ERROR_RATE = 0.03

# Seeds and simple repeats

SEED_SURPLUS_BITS = 3  # beyond the reference's size, so that about one seed in twelve has a chance hit
CONTEXT_REACH = 3  # times an index's sparsity: how far a seed may move to a position that the index would hold
SIMPLE_WINDOW = 16  # letters that repeat those 4, 5 or 6 before them, which covers every period up to 6
SIMPLE_MISMATCHES = 2  # random letters pass about once in a million places
SIMPLE_STRIDE = 8
MAX_PLACEHOLDER_QUALITY = 6  # a read with no better base than this was given dummy qualities

# Short reads. Scores are in phred units.

# A read gets the next round only while a better place may exist. In the second, long common seeds are sampled, since
# one that grew until it met an error would have no hits at all. The third costs as much as twenty firsts. The last is
# for reads so short that one error could spoil all the other seeds; its seeds start as short as any can.
SHORT_ROUNDS = (
    SeedingRound(26, 3, 12),
    SeedingRound(10, 6, 50, 0, 48),
    SeedingRound(5, 8, 200, 5),
    SeedingRound(8, 5, 400, 99),
)
# After each round, more seeds are not worth finding a rival of such odds. A rival one mismatch worse has 0.0025.
NEGLIGIBLE_ODDS = (3e-3, 0.1, 0.1, 0.1)
MAX_TINY_READ = 32  # which alone get the last round
MIN_READ = 15
LETTERS_PER_FREE_MISMATCH = 15  # a read that fits from end to end with no more is mapped, however short it is
MAX_UNIQUE_HITS = 8  # a seed counts as unique with so many matches, which chance gives in skewed sequence,
UNIQUE_GROWTH = 3  # if it grew by at most so many letters
MIN_SUPPORT = 2  # unique seeds; a read's errors hardly ever turn so many into those of one wrong place
MAX_UNSEEN_ODDS = 100  # a place may exist that is better, but nothing shows by how much
FIRST_ROUND_TRIES = 8  # of gapped alignment for each read, and of rescue; each round has twice as many
HITS_AT_ONCE = 1 << 20  # at worst, which bounds the memory of a round
HOPEFUL_SHARE = 0.85  # of the perfect score; only such reads get the third round,
MAX_CHEAP_READ = 64  # and those so short that the second has few seeds
MAX_TELLING_SEED = 28  # too few longer seeds fit in a read for the third round to rule out a rival to a good place
MAX_CANDIDATES = 64
RESCUE_SLOTS = 8  # of them are kept free for places near the mate
CLIP_COST = 30  # one end in a thousand is adapter or chimeric
SHORT_DROP = 170  # crosses a gap of 35, or six mismatches in a row
CHANCE_MARGIN = 25  # over the size of the reference, so that one unrelated read in 300 could map by chance
MIN_GAPLESS_MATCHES = 4  # a place with fewer is not worth DP
MIN_ESTIMATE = 110  # above a chance hit's
WEAKEST_ESTIMATE = 3  # a place is tried only if its estimate is at least the best one's divided by this
SPARE_MISMATCHES = 2  # and it is within a mismatch of that, or but for so many could match the best
SECONDARY_SHARE = 0.8  # of the best score
REPEAT_RISK = 0.3  # the chance that a place exists where the seeds do not rule one out: in a repeat,
UNIQUE_RISK = 1e-4  # and elsewhere

# A clipped end is looked for nearby, across a long indel, and then anywhere, as a supplementary alignment.
MAX_SHORT_INDEL = 120
MIN_INDEL_FLANK = 12  # so long an exact word lies within reach by chance once in 70,000 tries
INDEL_WORD = 20
LETTERS_PER_WORD_MISMATCH = 8
MIN_SUPPLEMENTARY = 25  # letters
SUPPLEMENTARY_MARGIN = 30  # over the usual threshold, as most clipped ends are adapter

# Pairs

ADAPTER_START = 12  # letters that the two adapters of Illumina's kits share
LETTERS_PER_OVERLAP_MISMATCH = 6
PROPER_DEVIATIONS = 5
IMPROPER_PRIOR = 0.01  # the probability that a pair's mates are unrelated
BROAD_SHARE = 0.02  # of proper pairs lie anywhere in the proper range, not near its mean
WIDEST_RESCUE = 20_000  # on each side, which bounds its cost
RESCUE_TRIES = 16  # a place may be met by each of three words
RESCUE_MARGIN = 60  # a candidate this far below the best could not win even with a partner
NEAR_MARGIN = 65  # below a perfect score; a mate that fits so well beside a sure one is not looked for elsewhere
PAIR_MARGIN = 40  # a pair this far below the best hardly lowers its MAPQ
LETTERS_PER_RESCUE_MISMATCH = 5
MIN_RESCUE_LENGTH = 12
USUAL_INSERT = 400.0
USUAL_DEVIATION = 150.0
GIVEN_DEVIATION_SHARE = 0.1  # of a mean that is given alone, as in BWA
MIN_DEVIATION = 5.0
MIN_INSERT_SAMPLE = 20
MAX_INSERT = 100_000
AMPLICON_SHARE = 0.05  # if so many pairs have exactly one size, the library is of amplicons,
MAX_AMPLICON = 800  # and others of the panel may have any size up to this
OUTLIER_PERCENT = 0.5  # the proper range holds all sizes but so many at each end,
MAX_SIZE_RATIO = 3  # among those up to this many times the usual size

# Long reads. A match scores 5, and chains are scored in letters of seed.

SPARSE_ROUND = SeedingRound(20, 64, 12, 0, 48)  # at 15% errors, a hit every 200 letters
DENSE_ROUND = SeedingRound(5, 500, 48, 0, 24)  # for what the first leaves uncovered or in doubt
LARGE_REFERENCE = 1 << 30  # letters; its tandem arrays have more relatives, so these rounds' rareness is doubled
MIN_SPARSE_SPACING = 4
MIN_DENSE_SPACING = 2
DENSE_SEEDS_AT_ONCE = 30_000  # which bounds the memory of their hits
MIN_CHAIN_SCORE = 12  # two sparse hits, or three to six dense ones
SURE_CHAIN = 60  # four sparse hits of seeds that were not sampled
MIN_UNCOVERED = 250  # the ends of a noisy read's chain often lie this far from the read's
SAMPLED_DISCOUNT = 32  # a sampled seed says little about which copy is best
MAX_UNIQUE_COPIES = 2  # a seed with more matches is of a repeat
CHANCE_REPEATS = 0.25  # up to this share of seeds are so by chance, in a genome of skewed composition
BIN_BITS = 5  # what is known along a read is kept for every 32 letters
# A chain is aligned unless one that is ahead by more than noise covers it, or so many rivals do.
NOISE_LETTERS = 20
NOISE_ROOTS = 8  # times the root of the rank: two deviations, were the two chains to lose seeds independently
MAX_RIVALS = 6  # unless more secondary alignments are asked for
LETTERS_PER_NAT = 5  # a sequencing error takes a seed from one copy to another about once in twenty tries
MAX_UNSEEN_COPIES = 10
LONG_DROP = 150
LONG_MIN_SCORE = 200
MIN_DIP = 120  # an inversion of 150 bases lowers the score by twice this
MIN_INVERSION = 80
INVERSION_SEED = 9
MAX_INVERSION_WINDOW = 3000  # a longer inversion has a chain of its own
MAX_HOLE = 400  # a longer stretch that aligns no better than chance breaks the alignment
MAX_NOISY_HOLE = 1000  # noisy reads have such stretches of their own
NEAR_END = 200  # an alignment that stops this close to the end of a reference sequence may have run out of it
DELETION_PER_FLANK = 5  # a read's last 300 letters may be a repeat, so they cannot vouch for a long deletion
MAX_JUNCTION = 50  # unaligned letters between two copies of a duplication
MIN_DUPLICATION_FLANK = 100  # a read with less may have begun inside the first copy
WHOLE_SHARE = 0.8  # of a read; a smaller part that is only a simple repeat is dropped
MIN_SPANNED_INSERTION = 50
SPANNED_SHARE = 0.7  # a candidate that lies so far inside another's insertion is the source of the inserted letters

# Spliced reads, with the scores of long reads

SPLICED_ROUND = SeedingRound(3, 100, 24, 2, 24)  # an exon of 50 letters at 8% errors then has a hit or two
MAX_INTRON = 200_000  # as in minimap2
MIN_INTRON = 20  # a shorter gap is a deletion
INTRON_JUMP_COST = 6  # in letters of seed
INTRON_LETTERS_PER_COST = 8000
INTRON_OPEN = 36
INTRON_DOUBLING = 4  # for each bit of its length: a chance exon is twice as likely in twice the room
# The costs of an intron's two end letters, and for each of the next four letters inward, of A, C, G and T there. These
# follow how common each is in animals' introns, but softly, as other organisms differ. Hardly any intron ends in GAG.
DONORS = {"GT": 0, "GC": 16, "AT": 22}
DONOR_CONTEXT = ((0, 5, 1, 5), (0, 1, 1, 1), (2, 2, 0, 2), (1, 1, 1, 0))
MINOR_DONOR = "ATATCC"  # of the AT-AC introns, which is so well kept that it costs nothing
ACCEPTORS = {"AG": 0, "AC": 22}
ACCEPTOR_CONTEXT = ((4, 0, 19, 0), (0, 0, 0, 0), (1, 0, 1, 0), (1, 0, 1, 0))
NO_SIGNAL = 48  # at one end, whatever its context
GOOD_SIGNALS = 12  # nearly every real intron's two ends cost no more
UNSPLICED_JUMP = 24  # the most that signals cost when strands and loci are compared
EXACT_JUMP = 40  # in place of its signals, for a jump that leaves no difference around it
EXON_DELETION = 55  # and 1 for each letter: a deletion in an exon, if that is less than an ordinary gap
MAX_EXON_DELETION = 100
KNOWN_STEP = 12  # for each further annotated intron in a link, or at an end: more than two chance matches earn
MAX_KNOWN_PATHS = 16  # tried in one link
TANDEM_REACH = 5000  # a seed with several hits so near each other lies in a tandem repeat,
TANDEM_SPACING = 24  # where only one seed in so many is used, or the chain would wander among the copies
KNOWN_END = -12  # besides which a known end pays only a quarter of its signal's cost
SPLICED_DROP = 80
SPLICED_SCALE = 2  # times the scores' own, as two loci's scores also differ by how their junctions happened to align
FLANK_ROWS = 32  # read on each side of an intron, beyond what the query could need
POOR_LINK = 25  # a loss of more than this, and 1 for each letter, may mean an exon that had no seed
END_EXON_REACH = 3000  # how far an end's exon is looked for, if it had no seed
END_EXON_LETTERS = 40
MIN_END_EXON = 12  # a shorter one cannot pay for its intron
MAX_SPLICED_QUERY = 1500  # letters in one stretch, so that its scores fit 16 bits
MAX_SPLICED_CELLS = 1 << 23

# Learning from a lane's first reads

SAMPLE_READS = 4000
SAMPLE_NATIVES = 400  # that are sure, unique and good; in a lane of mostly foreign reads, more are read to find them
MAX_SAMPLE_LETTERS = 6_000_000
POOR_ERRORS = 0.08  # for each letter
SAMPLE_LONG_READS = 50
SAMPLED_LENGTH = 2000  # of each

# Whether a part's source is missing from the reference, so that its best place is only a relative's

VARIATION = 0.005  # the mean difference from the true source, which is several times the usual one for its heavy tail
RELATIVE_DIVERGENCE = 0.1  # most relatives are old copies of common repeats
# The prior odds in a repeat, if the read is all aligned, and if hardly any of it is.
WHOLE_ODDS = 1e-3
PARTIAL_ODDS = 10.0
WORSE_PART_ODDS = 1e-4  # and anywhere, if the part is far worse than another of its read:
FAR_WORSE = 10  # a likelihood ratio
MAX_ADAPTERS = 300  # letters of a read that may be adapters and barcodes, and so count as aligned
ERRORS_PER_GAP = 2.5  # in a long read; divergence has far more substitutions for each gap
UNIQUE_LETTERS_PER_NAT = 300  # a relative seldom shares unique sequence for long
