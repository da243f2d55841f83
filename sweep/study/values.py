"""Moved to `sweep.inputs`."""

from sweep.inputs.items import listed as listed
from sweep.inputs.ranges import axis as axis
from sweep.inputs.ranges import is_axis as is_axis
from sweep.inputs.values import brief as brief
from sweep.inputs.values import number as number
from sweep.inputs.values import positive as positive
from sweep.inputs.values import readable as readable
from sweep.inputs.values import whole as whole
