"""The values of `measure=`."""

RMST, SURVIVAL, HAZARD = "rmst", "survival", "hazard"
# These describe one kind of event, so another kind may compete with it.
INCIDENCE, TIME_LOST = OF_ONE_KIND = "incidence", "time_lost"
MEASURES = (RMST, SURVIVAL, HAZARD, *OF_ONE_KIND)
CHANCES = (SURVIVAL, INCIDENCE)
