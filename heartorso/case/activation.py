"""The [activation] table: how a beat starts, and how the ventricles recover."""

from typing import Literal

from heartorso.case.values import NotNegative, Positive, Share, Table


class Site(Table):
    """A place on the endocardium where the conduction system delivers the beat."""

    apicobasal: Share
    """0 at the apex, 1 at the base."""
    angle_deg: float
    """Around the long axis from mid-septum, positive towards the anterior wall."""
    delay_ms: NotNegative = 0.0


class Sites(Table):
    """The earliest areas of Durrer et al. 1970."""

    lv_anterior: Site = Site(apicobasal=0.85, angle_deg=80, delay_ms=3)
    lv_septal: Site = Site(apicobasal=0.55, angle_deg=5)
    lv_posterior: Site = Site(apicobasal=0.40, angle_deg=-70, delay_ms=6)
    rv_septal: Site = Site(apicobasal=0.60, angle_deg=5, delay_ms=5)
    rv_free_wall: Site = Site(apicobasal=0.50, angle_deg=25, delay_ms=10)


class Activation(Table):
    rhythm: Literal["sinus", "lbbb", "rbbb", "none"] = "sinus"
    """With "none" the tissue is uniform and only stimuli excite it: the default for a box."""
    sites: Sites = Sites()
    endocardial_speed_m_per_s: Positive = 1.15
    endocardial_reach: Share = 0.85
    """How far from apex to base the fast layer goes."""
    apd_transmural_ms: float = 18.0
    """How much later the endocardium recovers than the epicardium."""
    apd_apicobasal_ms: float = 18.0
    """How much later the base recovers than the apex."""
    apd_compensation: Share = 0.5
    """The share of a point's sinus activation delay that a shorter action potential makes up."""
