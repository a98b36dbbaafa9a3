"""Groups of the columns of events and local circumstances."""

STATE = ("x", "y", "z", "vx", "vy", "vz")

#: A site's table has its own values of these, and the event's as ``event_time`` etc.
SHARED = ("time", "separation", "position_angle", "velocity", "duration", "sigma_time")
#: The rest of what belongs to the site.
OF_SITE = (
    *("observer", "offset", "ground_distance", "disappearance", "reappearance"),
    *("central_duration", "probability", "star_altitude", "sun_altitude"),
    *("star_azimuth", "moon_altitude"),
)
