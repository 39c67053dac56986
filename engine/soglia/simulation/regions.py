"""The regions that can be planted, and the grids that they are planted on."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
from nibabel.affines import from_matvec
from pydantic import Field, PlainValidator, SerializeAsAny, field_validator
from scipy import ndimage

from soglia.arrays import Floats, Ints
from soglia.errors import InputError
from soglia.options import Options, tagged
from soglia.space.grid import Grid
from soglia.space.lattice import Lattice
from soglia.space.region import Region

Edge = Annotated[float, Field(ge=0.01, le=100)]
Count = Annotated[int, Field(ge=1, le=10_000)]
Coordinate = Annotated[float, Field(ge=-1e6, le=1e6)]


class Box(Options):
    """A grid that is tested whole. Its middle voxel lies at (0, 0, 0) mm."""

    shape: tuple[Count, ...] = Field(min_length=2, max_length=3)
    """Voxels along each axis; two numbers give a slice."""
    voxel_mm: tuple[Edge, Edge, Edge] = (2.0, 2.0, 2.0)
    """One edge, or three."""

    @field_validator("voxel_mm", mode="before")
    @classmethod
    def _one_edge_is_three(cls, given: Any) -> Any:
        return [given] * 3 if isinstance(given, int | float) else given

    def grid(self) -> Grid:
        x, y, z = (*self.shape, 1)[:3]
        origin = -(np.array([x, y, z]) // 2) * np.array(self.voxel_mm)
        return Grid((x, y, z), from_matvec(np.diag(self.voxel_mm), origin))


class Phantom(Options):
    name: str

    box: ClassVar[Box]
    """The grid, where none is given."""
    shapes: ClassVar[int] = 1
    """How many different ones the repetitions take in turn."""

    @abstractmethod
    def profile(self, region: Region, number: int) -> Floats:
        """Shape `number`'s height, at most 1, over the box of the region's lattice."""


class Balls(Phantom):
    """Balls with a sharp edge; discs in a slice."""

    name: Literal["balls"] = "balls"
    radius_mm: float = Field(8, ge=0, le=1000)
    centres_mm: tuple[tuple[Coordinate, Coordinate, Coordinate], ...] | None = Field(
        None, min_length=1, max_length=100
    )
    """In the world's coordinates. By default there is one ball, deep inside the mask."""

    box = Box(shape=(32, 32, 32))

    def profile(self, region: Region, number: int) -> Floats:
        lattice = region.lattice
        mm = region.millimetres(np.arange(lattice.size))
        inside = np.zeros(lattice.size, bool)
        for index, centre in enumerate(self.centres_mm or [mm[_deepest(lattice)]]):
            ball = np.linalg.norm(mm - centre, axis=1) <= self.radius_mm + 1e-3
            if not ball.any():
                ends = zip("xyz", mm.min(axis=0), mm.max(axis=0), strict=True)
                spans = ", ".join(f"{axis} {low:g} to {high:g}" for axis, low, high in ends)
                detail = (
                    f"The ball at {list(centre)} holds no voxel of the mask, which spans "
                    f"{spans} mm. Move it or enlarge it."
                )
                raise InputError("truth_outside_mask", detail, f"region.centres_mm.{index}")
            inside |= ball
        return lattice.box(inside.astype(float))


class Squares(Phantom):
    """Squares of side 9 and 5 with a softened edge (Ramírez 2011, §5.1); cubes in a volume."""

    name: Literal["squares"] = "squares"

    box = Box(shape=(128, 128))

    def profile(self, region: Region, number: int) -> Floats:
        lattice = region.lattice
        _require_room(self, lattice, 24)
        shape, sharp = np.array(lattice.mask.shape), np.zeros(lattice.mask.shape)
        for side, thirds in ((9, 1), (5, 2)):
            sharp[_block(shape * thirds // 3, np.full(3, side))] = 1
        softened = ndimage.gaussian_filter(sharp, 0.5 * lattice.extended)
        return np.where(softened >= 0.5, softened, 0)


class HollowSquare(Phantom):
    """6 × 6 voxels round a hole of 2 × 2, in three slices (Giacomantone and De Giusti, §5)."""

    name: Literal["hollow_square"] = "hollow_square"

    box = Box(shape=(10, 10, 3), voxel_mm=(3, 3, 3))

    def profile(self, region: Region, number: int) -> Floats:
        lattice = region.lattice
        shape, height = np.array(lattice.mask.shape), np.zeros(lattice.mask.shape)
        in_plane = lattice.extended & (np.cumsum(lattice.extended) <= 2)
        _require_room(self, lattice, np.where(in_plane, 6, 1))
        for side, value in ((6, 1), (2, 0)):
            height[_block(shape // 2, np.where(in_plane, side, 3))] = value
        return height


class Blobs(Phantom):
    """40 irregular regions, one for each repetition in turn.

    They stand in for those of Dalmau-Cedeño et al. (2020), which are not published.
    """

    name: Literal["blobs"] = "blobs"

    box = Box(shape=(50, 50))
    shapes = 40

    def profile(self, region: Region, number: int) -> Floats:
        lattice, generator = region.lattice, np.random.default_rng(number)
        _require_room(self, lattice, 10)
        places = np.argwhere(lattice.mask) * lattice.voxel_mm
        extent = np.multiply(lattice.mask.shape, lattice.voxel_mm)[lattice.extended].min()
        offsets = (places - places[_deepest(lattice)]) / (generator.uniform(0.1, 0.24) * extent)
        # A ball whose radius is rippled by a few plane waves.
        waves = 2 * generator.standard_normal((3, 4))
        ripple = np.cos(offsets @ waves + generator.uniform(0, 2 * np.pi, 4)).sum(axis=1)
        return lattice.box((np.linalg.norm(offsets, axis=1) < 1 + 0.2 * ripple).astype(float))


def _deepest(lattice: Lattice) -> int:
    """The voxel farthest from the mask's outside; of several, the nearest to the box's middle."""
    border = [(int(extended),) * 2 for extended in lattice.extended]
    padded = np.pad(lattice.mask, border)
    depth = ndimage.distance_transform_edt(padded, lattice.voxel_mm)[padded]
    offsets = np.argwhere(lattice.mask) - np.array(lattice.mask.shape) // 2
    return int(np.lexsort((np.sum(offsets**2, axis=1), -depth))[0])


def _block(centre: Ints, sides: Ints) -> tuple[slice, ...]:
    firsts = centre - sides // 2
    return tuple(slice(max(at, 0), at + side) for at, side in zip(firsts, sides, strict=True))


def _require_room(phantom: Phantom, lattice: Lattice, voxels: Ints | int) -> None:
    short = lattice.extended & (np.array(lattice.mask.shape) < voxels)
    if short.any() or lattice.extended.sum() < 2:
        detail = (
            f"The region '{phantom.name}' needs a slice or volume at least {np.max(voxels)} voxels "
            f"across; this is {' x '.join(map(str, lattice.mask.shape))}. Enlarge it, or use "
            "'balls'."
        )
        raise InputError("region_too_large", detail, "region")


_PHANTOMS: dict[str, type[Options]] = {
    phantom.model_fields["name"].default: phantom
    for phantom in (Balls, Squares, HollowSquare, Blobs)
}


def _parse_phantom(given: Any) -> Any:
    return tagged(given, tag="name", choices=_PHANTOMS, noun="region")


if TYPE_CHECKING:
    AnyPhantom: TypeAlias = Phantom
else:
    _GIVEN = Literal[tuple(_PHANTOMS)] | Balls | Squares | HollowSquare | Blobs
    AnyPhantom = SerializeAsAny[
        Annotated[Phantom, PlainValidator(_parse_phantom, json_schema_input_type=_GIVEN)]
    ]
