"""Distance and delay between positions, which are (longitude, latitude) in degrees."""

import math

Position = tuple[float, float]

FIBRE_KM_PER_MS = 200.0
_EARTH_RADIUS_KM = 6371.0


def is_on_earth(position: Position) -> bool:
    return abs(position[0]) <= 180 and abs(position[1]) <= 90


def distance_km(one: Position, other: Position) -> float:
    """Return the great-circle distance, by the haversine formula."""
    (lon1, lat1), (lon2, lat2) = map(math.radians, one), map(math.radians, other)
    haversine = (
        math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, haversine)))


def fibre_delay_ms(one: Position, other: Position) -> float:
    return round(distance_km(one, other) / FIBRE_KM_PER_MS, 3)


def from_plane(east_km: float, north_km: float) -> Position:
    """Put a point of a generated network near (0, 0), where degrees are nearly square."""
    longitude, latitude = (round(math.degrees(km / _EARTH_RADIUS_KM), 8) for km in (east_km, north_km))
    return longitude, latitude
