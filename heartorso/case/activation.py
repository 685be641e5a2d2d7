"""The [activation] table: how a beat starts, and how the ventricles recover."""

from typing import Annotated, Literal

from pydantic import Field

from heartorso.case.values import NotNegative, Positive, Share, Table


class Site(Table):
    """A place on the endocardium where the conduction system delivers the beat."""

    apicobasal: Share
    """0 at the apex, 1 at the base."""
    angle_deg: float
    """Around the long axis from mid-septum, positive towards the anterior wall."""
    delay_ms: NotNegative = 0.0


class Sites(Table):
    """The earliest areas of Durrer et al. 1970, adjusted to fit real beats."""

    lv_anterior: Site = Site(apicobasal=0.75, angle_deg=80, delay_ms=3)
    lv_septal: Site = Site(apicobasal=0.55, angle_deg=5)
    lv_posterior: Site = Site(apicobasal=0.42, angle_deg=-65, delay_ms=6)
    rv_septal: Site = Site(apicobasal=0.68, angle_deg=5, delay_ms=4)
    rv_free_wall: Site = Site(apicobasal=0.57, angle_deg=20, delay_ms=9)


class Activation(Table):
    rhythm: Literal["sinus", "lbbb", "rbbb", "none"] = "sinus"
    """With "none" the tissue is uniform and only stimuli excite it: the default for a box."""
    heart_rate_bpm: Annotated[float, Field(ge=20, le=250)] | None = None
    """Beats follow at this rate while the run lasts. Without it there is one, of a rested heart."""
    sites: Sites = Sites()
    endocardial_speed_m_per_s: Positive = 1.15
    endocardial_reach: Share = 0.8
    """How far from apex to base the fast layer goes."""
    apd_transmural_ms: float = 30.0
    """How much longer the endocardium's action potential is than the epicardium's."""
    apd_apicobasal_ms: float = 30.0
    """How much longer the base's is than the apex's."""
    apd_compensation: Share = 0.25
    """The share of a point's sinus activation delay that a shorter action potential makes up."""
