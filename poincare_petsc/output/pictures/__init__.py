"""From fields or sets of entities to a picture, without a display. Start with `fields.py`, which has `plot`.

Each rank renders its own cells into an image of fixed size, and rank 0 receives only the merged image. Matplotlib
adds the frame and the colour scale there. `slices/` has the pictures of the physical problems.
"""

from .entities import EntityPanel, plot_entities
from .fields import plot
from .figure import check_picture

__all__ = ["EntityPanel", "check_picture", "plot", "plot_entities"]
