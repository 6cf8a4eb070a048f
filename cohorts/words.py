"""How plots and pages spell the abbreviations in the studies' names."""

ABBREVIATIONS = {
    word.lower(): word for word in ("TB", "HIV", "PLHIV", "MDR", "RR", "IPT", "ART", "DALYs", "YLL", "YLD")
}
