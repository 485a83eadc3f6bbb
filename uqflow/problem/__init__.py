"""What the user describes: inputs, models and hierarchies."""

from .choice import Choice
from .design import DesignVariable
from .empirical import Empirical
from .external.command import Command
from .hierarchy import Hierarchy
from .inputs import Inputs
from .model import Model

__all__ = ["Choice", "Command", "DesignVariable", "Empirical", "Hierarchy", "Inputs", "Model"]
