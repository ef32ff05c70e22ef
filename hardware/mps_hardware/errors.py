"""The ways in which work on a rig ends early or falls short."""


class RigRefusal(ValueError):
    """A request or a rig file was refused before anything was driven."""


class RigFault(RuntimeError):
    """The rig misbehaved. The message names the likely cause."""


class LostTransfer(RigFault):
    """Samples were lost between the card and the computer. The same burst may well succeed next time."""


class Stopped(Exception):
    """The operator stopped the work."""


class ZeroingFailed(RigFault):
    """The output could not be put at 0 V, so current may still flow. The operator must act at once."""


class RigWarning(UserWarning):
    """The rig did what was asked, but less well than usual."""
