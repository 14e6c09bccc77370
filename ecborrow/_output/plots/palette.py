"""What each colour means, in every plot.

The colours are Okabe and Ito's, with a few more, so that those which share a
plot stay apart for a colour-blind reader. No plot tells things apart by colour alone.
"""

from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY, UNADJUSTED

# Groups of patients. Further treated arms and sources take the later colours.
TRIAL_COLOUR = "#332288"
CONTROL_COLOUR = "#56B4E9"
TREATED_COLOURS = ("#009E73", "#999933", "#88CC88", "#004D2B")
EXTERNAL_COLOURS = ("#D55E00", "#EEB422", "#882255")
EXTERNAL_COLOUR = EXTERNAL_COLOURS[0]
WEIGHTED_COLOUR = "#662506"  # the external rows, weighted to the trial

# Neutral: ink is for lettering, and grey for guides, boundaries and comparators.
INK, GREY = "#222222", "#777777"

ESTIMATOR_COLOURS = {
    UNADJUSTED: GREY,
    TRIAL_ONLY: "#000000",
    AUGMENTED: "#CC79A7",
    SHRINKAGE: "#0072B2",
}
