"""The outlines of the standard symbols, in points, hanging from the origin with y downwards."""

import numpy as np

GATE_HEIGHT = 28.0
EVENT_SIZE = 16.0
INVERTER_LENGTH = 13.0
_HALF_WIDTH = 14.0
_BUBBLE = 2.5
_SHAPES = {"and": "and", "nand": "and", "not": "not", "xor": "xor", "iff": "xor"}
_INVERTED = ("not", "nand", "nor", "iff")


def circle(radius: float, centre_y: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    return np.column_stack([radius * np.sin(angles), centre_y - radius * np.cos(angles)])


def box(width: float, height: float) -> np.ndarray:
    return np.array([(-0.5, 0), (0.5, 0), (0.5, 1), (-0.5, 1)]) * (width, height)


def event(kind: str) -> np.ndarray:
    """A circle for a basic event, a house, a diamond if undeveloped, or a transfer triangle."""
    if kind == "basic":
        return circle(EVENT_SIZE / 2, EVENT_SIZE / 2)
    corners = {
        "house": [(0, 0), (0.5, 0.4), (0.5, 1), (-0.5, 1), (-0.5, 0.4)],
        "undeveloped": [(0, 0), (0.6, 0.5), (0, 1), (-0.6, 0.5)],
        "transfer": [(0, 0), (0.55, 1), (-0.55, 1)],
    }
    return EVENT_SIZE * np.array(corners[kind])


def inverter() -> list[np.ndarray]:
    """A small NOT gate, for a negated input."""
    triangle = np.array([(0, 2 * _BUBBLE), (5, INVERTER_LENGTH), (-5, INVERTER_LENGTH)])
    return [triangle, circle(_BUBBLE, _BUBBLE)]


def gate(kind: str) -> list[np.ndarray]:
    """The closed outlines of a gate. Voting and implication use the OR shape, with a text."""
    top = 2 * _BUBBLE if kind in _INVERTED else 0.0
    shape, bubble = _SHAPES.get(kind, "or"), [circle(_BUBBLE, _BUBBLE)] if top else []
    across = np.linspace(-1, 1, 25)
    if shape == "not":
        return [np.array([(0, top), (11, GATE_HEIGHT), (-11, GATE_HEIGHT)]), *bubble]
    if shape == "and":
        angles = across * np.pi / 2
        dome = _HALF_WIDTH * np.column_stack([np.sin(angles), 1 - np.cos(angles)]) + (0, top)
        return [
            np.vstack([dome, [(_HALF_WIDTH, GATE_HEIGHT), (-_HALF_WIDTH, GATE_HEIGHT)]]),
            *bubble,
        ]
    bottom = GATE_HEIGHT - (4 if shape == "xor" else 0)
    side = np.abs(across)
    point = np.column_stack(
        [_HALF_WIDTH * np.sign(across) * (1 - (1 - side) ** 2.4), top + (bottom - top) * side]
    )
    hollow = np.column_stack([-_HALF_WIDTH * across, bottom - 5 * (1 - across**2)])
    second = [np.vstack([hollow, hollow[::-1]]) + np.array([0, 4])] if shape == "xor" else []
    return [np.vstack([point, hollow]), *second, *bubble]
