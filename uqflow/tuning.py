"""The factors that were tuned rather than derived, each with its meaning and the study that set it.

`python -m studies.tuning` turns off, one at a time, those that bear on an error bar, and `studies.few_runs_tuning`
those of Auto's surrogates. Limits on memory and rounding are not tuned, and stand beside the code that they limit.
"""

# Error bars under replicated samplers. Set by studies/calibration.py.

INFLATION_FOR_STOPPING = 1.25
"""The least factor on a variance that a study stops by, since it tends to stop when its replicates happen to agree."""
INFLATION_FOR_CHOOSING = 1.0
"""The same under a budget, where only the choice of models rests on the variance. It is still raised to the curve's."""
INFLATION_PER_SKEWNESS = 0.15
"""Added to either for each unit of skewness, since a skewed output tends to stop before its tail is seen."""
MOST_INFLATION = 1.75
"""The limit of all this, since the curve of convergence can itself be far too high."""
BELIEVABLE_DROP = 0.4
"""No variance falls faster than n^-3 for long. One that seems to is raised to this share of what that would leave."""
LEAST_SHARE_OF_A_REPRESENTATIVE = 0.25
"""The same for the entries of a large field, as a share of their representative entry's. It is about what that rule
leaves a jump."""
REPLICATED_SKEWNESS_ALLOWANCE = 0.02
"""A skewness g adds this times 2|g| + g² to the inverse of the degrees of freedom."""
MOST_SKEWNESS_ALLOWANCE = 0.35
"""The most that it adds."""

# Error bars under random sampling. Set by studies/calibration.py.

RANDOM_SKEWNESS_ALLOWANCE = 2.0
"""An estimate of skewness g adds this times g² to the inverse of the degrees of freedom. Theory gives one, but samples
understate their skewness most when they miss."""
MARGIN_PER_UNCERTAINTY = 8.0
"""To stop, a variance of relative error r has to beat its target by one plus this times r²."""
MOST_STOPPING_MARGIN = 3.0
"""The limit of that margin."""
EXCESS_BY_CHANCE = 1.5
"""By up to this factor, cheap models may vary more in all their samples than in the few that fit their weights."""
MOST_RESIDUAL_INFLATION = 16.0
"""Beyond that those few have missed a tail, and the fit's residual is raised in proportion, by up to this factor."""

# When a result warns. Past these limits, studies/calibration.py measured intervals to cover too seldom.

MOST_UNCERTAINTY = 0.45
"""The relative error of a stated variance, under random sampling."""
MOST_SKEWNESS = 4.0
"""The skewness of single samples, under a replicated sampler."""
FEW_FOR_A_TAIL = 256
"""A surrogate fitted to so few samples guesses at the tail, in every replicate alike. Half that skewness then warns."""
LEAST_REPLICATED_SAMPLES = 16
"""The samples of a group, under a replicated sampler."""
MOST_TAIL_ERROR = 0.45
"""The relative error of the probability beyond a quantile. This is that of about five samples."""

# The curve of convergence, in which a variance falls as n^-rate. Set by studies/prediction.py.

TYPICAL_RATE, RATE_SPREAD = 1.5, 1.0
"""The prior of the rate."""
LASTING_RATE = 1.2
"""What a middling rate fades to under a net or a lattice, as the smoothest terms die out."""
FADING_OF_NETS, FADING_OF_OTHERS = (0.7, 0.45), (0.15, 1.1)
"""The share of its excess that a rate keeps at each doubling: at the slowest rate, and the rise up to the fastest."""
ROUGHNESS, BEND = 0.3, 0.07
"""How far, in the logarithm, the curve strays from a power law at the top, and per squared halving below it."""

# Plans. Set by studies/accuracy.py. They decide the counts that a seed gives, which stores rely on.

USUAL_PILOT = 32
"""The samples of each pilot group, for a mean under random sampling. Anything else takes twice as many."""
USUAL_PILOT_SHARE, LARGEST_PILOT_SHARE = 0.2, 0.5
"""The share of a budget that the pilot may take, and that which it may take to reach a dozen samples."""
SAMPLES_PER_WEIGHT = 16
"""The least for a group that fits several weights, which can cancel a few samples and still fail in a tail."""
TRUSTED_GROWTH = 4
"""A plan is carried out in full once no costly group has to grow by more than this factor."""
STEP_GROWTH, LARGEST_PART = 12, 1 / 3
"""Before that, a round lets the groups grow by this factor, up to this part of the plan."""
SHARE_FOR_UNUSED_MODELS, SHARE_WHILE_GRADUAL = 0.03, 0.12
"""The share of a plan's cost that may keep models running which it leaves out, while it is uncertain. Auto's steps to
a tolerance may spend more, since a model once dropped is never chosen again."""
SHARE_FOR_EXACT_GROUPS = 0.1
"""The share that may go to checking groups whose samples have shown no error at all."""
RANDOM_AIM, REPLICATED_AIM = 0.98, 0.6
"""The share of the allowed variance to plan for. Each further round is another chance to stop on too small an error."""

# Open-ended hierarchies. Set by studies/complexity.py.

LEVEL_MISFIT = 0.15
"""How far, in powers of two, the finest level strays from a geometric decay. Each coarser one, half as far again."""
BIAS_RESOLUTION = 0.4
"""The bias is measured to this share of what it may be, before a close call is decided."""
SHARE_TO_SHARPEN, SHARE_FOR_LEVEL_PILOT, SHARE_FOR_LEAST_LEVEL_PILOT = 0.2, 0.05, 0.5
"""Shares of the budget that is left: for that measuring, for a new level's pilot, and for its least pilot."""
SHARE_FOR_A_FITTED_LEVEL = 0.8
"""The same for the first runs of a new level, where surrogates need few others."""
ROUGH_LEVEL = 0.01
"""If a surrogate leaves more of the coarsest level's variance unexplained, a large study is one for sampling."""

# The error of the mesh. Set on the random sequences of studies/meshes.py.

USUAL_ORDER, ORDER_SPREAD = 1.3, 0.6
"""The prior of the order of convergence: its median, and the standard deviation of its logarithm."""
MISFIT, MISFIT_GROWTH = 0.03, 2.5
"""The share by which the finest step may stray from a power law, and how much more each coarser one may."""
MOST_MISFIT = 12.0
"""The χ² at that share past which the meshes have no steady order."""
SAFETY, SAFETY_IF_NOT_SHRINKING = 3.0, 10.0
"""Roache's factor on a bound from steps that show no order, and the further one where they do not even shrink."""
DOUBT_OF_THREE_MESHES, CHANCE_OF_AN_ORDER = 0.8, 0.03
"""The further errors of three meshes: a share of the shift for an unusual order, and of that bound for a fourth."""
NOT_SHRINKING = 0.85
"""A mixed difference is not seen to shrink if it has this share of a neighbour's size. Order ½ gives 0.71."""
DOUBT_OF_A_MIXED_REMAINDER = 0.5
"""The share of their sum that is added to the error of mixed differences, which are taken to shrink as the axes' do."""

# The points of Auto. These and all below were set on the tuning problems of studies/few_runs.py.

TAIL_RUNS, TAIL_RUNS_IF_BOUNDED = 0.7, 1 / 3
"""So many inputs of the average run lie in a far tail. An input with bounds takes this part of its share."""
MOST_WIDENED = 12
"""Past so many inputs, that fades."""
RUNS_AT_THE_ENDS = 0.15
"""This share of the runs lies at the ends of a design variable's range."""

# Surrogates. The priors are log-normal, and a spread is a standard deviation of the logarithm.

TYPICAL_RELEVANCE = 0.15
"""The sum of the inverse squared lengths of a Gaussian process, for inputs of unit variance."""
SHARED_RELEVANCE_SPREAD, OWN_RELEVANCE_SPREAD = 1.2, 1.6
"""How far all of them stray from that together, and each by itself."""
TYPICAL_ADDITIVE, ADDITIVE_SPREAD = 0.3, 4.0
"""The variance of the linear terms, and of the squares, beside that of the rest of the kernel."""
TYPICAL_NUGGET, NUGGET_SPREAD = 1e-4, 5.0
"""The prior of the variance of noise, likewise."""
TERM_PRICE = 2.0
"""The k-th likeliest polynomial must lower n log(residual) by this times log k."""
RUNS_PER_INDEX_TERM = 2.0
"""A curve along one direction is fitted only to so many runs for each of its knots, inputs and cheaper models."""
JUMP = 0.1
"""It is not used if it has a step of this share of its range."""
RESIDUAL_TRUST = 4.0
"""Residuals count by half in a distribution once n times their share of the variance is about this."""
EVENT_MARGIN = 0.3
"""The share of the surrogate's errors near an event that is taken to lie all to one side."""

# The rounds of Auto from few runs.

MOST_EQUIVALENT_RUNS = 4096
"""Past so many equivalent runs of the truth, sampling takes over."""
FEW_PILOT_RUNS, FEW_PILOT_SHARE = 4.5, 0.225
"""The pilot has so many runs, and this share of those that the budget affords."""
SHARE_FOR_TRYING, DEAREST_MODEL = 0.15, 0.7
"""The share of a budget that trying the cheap models may take, and of the truth's cost that one of them may have."""
SURROGATE_RATE = 1.6
"""A model's share of the variance is expected to fall as its runs to this power."""
GAIN_OF_A_MODEL = 1.15
"""The factor by which one more model must be expected to lower the variance."""
LEAST_RUNS_OF_TRUTH, LEAST_TRUTH_SHARE, MOST_TRUTH_SHARE = 10, 0.15, 0.6
"""The truth gets at least so many runs and this share of the budget on top, up to that share in all."""
RATE_OF_ROUNDS = 2.5
"""A round to a tolerance is sized as if the variance fell as the cost to this power."""
HOPED_RATE = 4.0
"""Few runs are given up once they would miss a tolerance even if their variance fell as their cost to this power."""
SHARE_WORTH_A_TRY = 0.15
"""However their forecast looks, they go on while they have cost under this share of what sampling would."""
MOST_CHOSEN = 32
"""The most runs of a round that are chosen at an event's boundary. Any others are a fair sample, which checks them."""

# Designs. Set on the tuning problems of studies/decisions.py.

LEAST_RUNS_A_DESIGN = 12
"""Auto runs listed designs at shared points if each gets so many runs, and else fits one surrogate to all."""
SHARE_TO_EXPLORE, ROUNDS_NEAR_THE_BEST = 0.45, 5
"""The share of its budget that an optimization spreads over all designs, and the rounds in which it spends the rest."""
CONSTRAINT_MARGIN = 0.5
"""A design is to keep so many standard errors inside each constraint."""

# Sensitivity analysis. On the tuning problems of studies/sensitivity_few_runs.py, errors and coverage hardly change for
# the first factor between 0.35 and 0.7, and the second is the least that then covers 97%.

MISSED_VARIANCE = 0.7
"""The variance that a surrogate lacks, over the mean square of its cross-validation residuals."""
MISSED_ERROR = 0.5
"""The standard error that an index takes from that variance, over the part of it that the index may own."""

# Its choices of policy, which no study has set.

MOST_RUNS_FOR_INDICES = 600
"""Up to so many runs of the truth, indices come from a surrogate by default."""
INTEGRATION_SHARE = 0.3
"""A surrogate is integrated until the error of that is this share of its fit's, or its points run out."""
LEAST_RUNS_TO_STOP = 24
"""Fewer runs may miss a feature of the truth altogether, so they meet no tolerance."""
POORLY_EXPLAINED = 0.2
"""A surrogate that misses more of the variance is warned of."""
LEAST_PICK_FREEZE_SAMPLES = 64
"""The default is pick-freeze once the budget is more than a surrogate is fitted to, and buys so many samples."""
MOST_SAMPLES_FOR_A_SURROGATE, SMALL_ERROR = 512, 1e-3
"""Up to so many samples a surrogate of their runs is tried too, unless no standard error is larger than this."""
MOST_FITTED_APART = 4
"""So many outputs each get a control variate of their own. More share one, which is far quicker."""

# Set by studies/sensitivity.py.

MOST_CHEAP_WEIGHT = 3
"""The largest weight of a cheap model. All have unit variance, so a larger one comes from a few small samples."""
LEFT_IN_PLACE, LEFT_IF_ROUGH = (0.02, 2.5), (0.1, 1.5)
"""The share of a control variate's error that is not corrected, and the most standard errors that it may be. A full
correction would leave only errors too rare for a few replicates to show, and a false error bar."""

# The size of a comparison's pilot. These and all below were set on the tuning problems of studies/prediction.py.

TRUSTED_FORECAST = 1.5
"""To a tolerance, Auto's rounds go on until the study is predicted to end within this factor of the next one."""
SHARE_OF_A_RUN = 0.49
"""A pilot grows only within this share of the study that it predicts, or of the budget."""

# Rounds on many slots. Set by studies/slots.py and studies/sleeping.py.

SHARE_TO_FILL_SLOTS = 0.05
"""Within this share of a timed budget, the pilot of sampling has a sample for each slot."""
SHARE_AT_ONCE = 0.9
"""Where a timed budget's runs all fit the slots, this share of it runs every model, and the rest only cheap ones."""
SHARE_NOT_WORTH_A_ROUND = 0.15
"""After that, the truth runs again only if more than this share is left beyond what was meant to be."""
SHARE_AHEAD, SHARE_OF_STRAGGLERS = 0.4, 0.25
"""Without barriers, runs may begin ahead until that share of a budget is committed, and the next round is planned
while this share of the truth's runs is still under way."""
FAR_FROM_A_TOLERANCE = 3.0
"""To a tolerance they do so if the error is this many times too large, as the round is then seldom the last."""

# The forecast of a study through surrogates.

SETTLED_RUNS = 512
"""With so many runs, a model's fit has stopped improving."""
USUAL_PACE, SLOW_PACE, FAST_PACE = (1.15, 0.55, 1.0), (1.0, 0.0, 1.65), (2.0, 3.5, 0.75)
"""For the forecast and the two ends of its range: the rate at which a settled fit's variance falls, what each e-fold
of fewer runs adds to that rate, and a factor on the error bar. At worst, more runs act as more random samples."""

# The forecast of sampling.

NOISE_OF_A_DRAW = 0.25
"""What is added to a draw of a surrogate's errors, as a share of their spread, for the roughness that no run shows."""
LOG_SD_OF_RUNS = 1.2
"""That of a stated error, times the root of the runs behind it. For normal outputs it would be the root of a half."""
LOG_SD_OF_A_CURVE, LOG_SD_PER_OCTAVE = 0.31, 0.04
"""That of a replicated sampler's, and what each doubling of the samples beyond the runs in hand adds to it."""
FLATTERY_OF_A_PLAN = 0.7
"""Under a replicated sampler, a study to a tolerance ends as if its present plan had aimed at this share of its
variance. The plan was chosen for looking best, and one that falls short is followed by a doubling."""
STEEPEST_COST_RATE = 2.0
"""However fast a variance falls, a cost is known no better than at this rate, since it grows by doublings."""

MEAN_DIMENSION_OF_TYPE_B = 2.3
"""A mean dimension that may be 2 must also be clearly below this. Checked by studies/sensitivity.py."""
