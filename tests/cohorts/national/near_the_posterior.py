"""Values of the fitted parameters with which tests can do without a fit."""

FITTED = {
    "transmission_rate": 12,
    "transmission_decline": 0.02,
    "recent_extra_decline": 0,
    "adult_risk_ratio": 2,
    "child_risk_ratio": 0.7,
    "male_risk_ratio": 1.6,
    "symptom_onset_rate": 1.2,
    "care_seeking_rate": 1.5,
    "care_seeking_past_ratio": 0.6,
    "notified_share": 0.85,
    "notified_past_ratio": 0.8,
    "tb_death_ratio": 0.6,
    "hiv_risk_ratio": 20,
    "hiv_risk_past_ratio": 1,
    "hiv_exposure_ratio": 1.5,
    "hiv_death_ratio": 8,
}
