"""Arrays in, arrays out: particle models, dictionary, fit and metrics. Use it through `mpsctl`."""

__all__: list[str] = []
