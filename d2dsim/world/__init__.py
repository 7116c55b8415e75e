"""What happens whatever the controller does: nodes, arrivals, fading and movement."""

from d2dsim.world.layout import make_places
from d2dsim.world.wireless.channel import make_channel
from d2dsim.world.wireless.reach import interference_range

__all__ = ["interference_range", "make_channel", "make_places"]
