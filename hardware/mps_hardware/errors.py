"""The three ways in which work on a rig ends early."""


class RigRefusal(ValueError):
    """A request or a rig file was refused before anything was driven."""


class RigFault(RuntimeError):
    """The rig misbehaved. The message names the likely cause."""


class Stopped(Exception):
    """The operator stopped the work."""
