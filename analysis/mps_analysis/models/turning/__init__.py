"""The two-well model in a field that turns within a plane.

The state is the distribution of n, the end of the easy axis that the moment is near, on the sphere. The
field's plane is a mirror, so one hemisphere is enough. Its cells lie in rings about the plane's normal, and
a Néel jump from n to -n leads halfway round a ring.
"""
