"""Every number that tuning rests on, with its reason; docs/tuning.md gives the algorithm.

Prices are negative log prior odds, and add to the negative log-likelihood in the score.
"""

# Vague priors, in widths: see `priors`.
DIFFUSE = 1e6
"""A linear model's levels: least squares to twelve digits."""
NEAR = 2.0
"""A nonlinear model's, while it is tuned: a few poor samples must not carry it far from `initial`."""
WIDE = 10.0
"""Its smoothers', about the best fit so far; and the size of a jump at listed maintenance."""

# The prior on drift.
DRIFT_PRICE = 4.0
"""Of a random walk or a rate. Chance gains as much a few times in a thousand, and each review is a try."""
CURVE_PRICE = 0.5
"""More, of a rate that both bends and has a starting value. It is small, as the two go together."""
RIVAL = 3.5
"""A parameter may drift too while it explains the drift or kink of another to within this: 1 to 30."""
INFLATION_SPREAD = 0.5
"""Standard deviation of the logarithm of the factor by which blocks scatter more than their samples."""
FEWEST_BLOCKS = 4
"""A level, a rate and a scatter need so many."""

# The prior on change points.
QUIET_BLOCKS, QUIET_STOPS = 400.0, 40.0
"""Changes are Poisson processes of unknown rates, believed at first to be one in so many blocks, or stops."""
SLIGHT = 0.2
"""A jump under this share of the usual ones is of a kind of its own: cleanings are alike in size."""
KINK_PLACES = 9.0
"""At which a kink fits about as well, and by which it is cheaper. A young one has only half its age."""
KINK_WAITS = 2.0, 10.0
"""Time scales that a new slope must have held: to be told from a new level, and, where levels wander, from
the flank of a spell of weather, which a filter would otherwise run on with."""
UNREST_BLOCKS, UNREST_CAP, UNREST_SLACK = 30, 9.0, 1.2
"""Scatter is measured over so many blocks, of which each counts up to three standard deviations. Chance
alone raises it by the last factor."""
COMPANION_REBATE = 3.5
"""Whatever makes one parameter jump may well move another."""
SIZE_PRIOR = 2.0
"""A change's prior variance over its estimate squared: it is shrunk by under a tenth of a standard error."""
RENEWAL, RENEWAL_SPREAD = 0.1, 2.0
"""The share of a rate's prior variance that a jump adds, and the spread of its logarithm: fouling mostly
resumes at about its old rate."""
SOONEST, FEWEST_SAMPLES = 0.25, 3
"""A jump must have held for this share of the time scale, and so many samples. Fewer are spikes."""
MATURE, SETTLING = 1.5, 0.25
"""Time scales until which a jump must also have settled. What lasts longer is no passing weather. The
first such share of its samples may still be on their way, as behind a valve that takes time to close."""

# The prior on the time scale.
SCALE_STEP = 6.0
"""Between the time scales that are tried. Each copes with cleanings from about 2 to 100 scales apart."""
LONGEST_CYCLE, ONE_WAY = 100, 3.0
"""Cleanings are jumps that recur within so many scales, and outweigh those the other way so many times."""
SCALE_REBATE = 0.05
"""For each sample, of a short scale with cleanings: it follows them sooner. No noise model is exact, so
chance gains grow with the number of samples. A short scale in force gets twice as much again."""
ALWAYS_COMPARED = 600
"""Up to so many samples, scales are compared at each full review; later, when half of them are new."""
YOUNG_SCALES, SHORTEST_YOUNG = 6, 24
"""A young record is judged over a sixth of its length, though not under so many periods."""

# Noise.
HARMONICS = 3
CYCLES_REMEMBERED = 60.0
"""The time constant, in cycles, with which a cycle's shape may change: that of the seasons."""
COLOUR_PRICE, WALK_PRICE, DISTURBANCE_PRICE = 4.0, 3.0, 3.0
"""Of autocorrelation, of a random walk beside it, and of process noise: two settings, one and one."""
CYCLE_PRICE = 7.0
"""Of a harmonic. Chance gains as much once in a thousand."""
UNEVEN = 0.3
"""The mean of a harmonic over the samples, from which none is fitted: those of 18 hours a day pass."""
STIFF_SCALES = 16
"""Moves of the path that are quicker than this are weighed against noise."""
FALSE_DISAGREEMENT = 0.005
"""The level of Hausman's test, at which whitening is given up."""
FEWEST_GROUPS, GROUP_MEMORIES = 12, 3.0
"""That test has no power on fewer groups of samples, and groups so long are nearly independent."""
FITTED_SAMPLES = 2000
"""A dynamic model's noise is fitted to so many, which gives it to about 3 %."""

# Heavy tails.
SPIKE_SIZE = 4.5
"""Standard deviations. Gaussian noise passes it seven times in a million."""
NOISIER = 1.5
"""The growth of the noise's variance from which bands widen. Chance reaches it once in a thousand."""
OUTLYING, HOPELESS = (4.4, 2.2), 25.0
"""A block of n rows loses weight from a chi-square of 4.4 + 2.2 n, which chance passes once in a hundred. At
the second figure times that, it has none."""
TAIL = 5.0
"""The degrees of freedom of Student's t, whose tail its cost follows from there on."""
WILD, YOUNG_SAMPLES = 30.0, 100
"""Among so few samples, a regressor of that many times its median size would fit itself."""
RESTART_MEMORY = 20
"""Outliers within so many samples of a restart show that the parameters are off, not the states."""
HELD_TOLERANCE = 0.25
"""Standard deviations by which an input that was held over a gap may have misled a step."""

# Frozen sensors.
RUN_FACTOR = 4
"""A run is stuck at this many times the tag's longest ordinary run, so coarse sensors get longer."""
RUN_MEMORY, RUN_HISTORY = 300, 20
"""Changes of value over which a long run is forgotten, and that must come before a run counts."""

# The search and its schedule. These decide what is looked at and when, never what wins.
SUSPICIOUS = 3.0
"""The z-score of a change that is worth scoring."""
ALARM = 3.5
"""The z-score of recent innovations that calls for a review. Chance reaches it a few times a year."""
ALARM_SCALES = (0.5, 3.0, 18.0)
"""The memories of those z-scores, in time scales: for gross steps, small steps and slides."""
GROSS = 10.0
"""Standard errors of one block, beyond which no gradual change could stand in for a jump."""
RECURRING = 3
"""Jumps from which they count as recurring. One more gross one is then no news, and the rates stay."""
ROUNDS = 4
"""Of proposals in one review."""
SECOND_LOOK, LAST_LOOK = 2.0, 30.0
"""Time scales after which a new change is placed and attributed afresh. A doubtful one is looked at again
whenever it has grown half as old again, up to the second age: no alarm tells of the wrong parameter."""
GROWTH, LONGEST_WAIT, MOST_ALARMS = 1.3, 180, 12
"""A full review is due when the record has grown by this factor or so many horizons, or after such alarms."""
RECENT_SAMPLES, RECENT_HORIZONS, KEPT_BLOCKS = 8192, 6, 730
"""A review sees samples for the longer of the first two, and before them blocks up to the third in all."""
LEAD_IN_SAMPLES = 2048
"""In place of the first, for a linear model's smoothers."""
