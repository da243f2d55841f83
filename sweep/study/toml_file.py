"""Moved to `sweep.inputs`."""

from sweep.inputs.choices import choice as choice
from sweep.inputs.choices import closest as closest
from sweep.inputs.choices import keyed as keyed
from sweep.inputs.choices import required as required
from sweep.inputs.text import at as at
from sweep.inputs.toml_file import parse as parse
from sweep.inputs.toml_file import read_text as read_text
from sweep.inputs.toml_file import tidied as tidied
