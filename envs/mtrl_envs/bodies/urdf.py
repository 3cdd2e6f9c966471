"""What a URDF file means, where MuJoCo reads it otherwise or not at all."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from mtrl_envs.bodies.parts import hinges_and_slides, names_of
from mtrl_envs.compiler.program import UsageError

_REMARKS = re.compile(r"<!--.*?-->|<\?.*?\?>", re.DOTALL)
_IN_A_PACKAGE = re.compile(r"(?:(?:package|model)://|(?:file://)?\$\(find )([^/)]+)\)?/(.+)")
_NO_LIMIT = 1_000
"""A speed that exporters write for none."""
_REMEDIES = {
    "mjMINVAL": "each link that moves needs an <inertial>, with a mass and an inertia above 0",
    "balanceinertia": 'put <mujoco><compiler balanceinertia="true"/></mujoco> in <robot>',
    "ASCII file": "save that mesh as a binary STL",
}
"""By a word of MuJoCo's complaint."""


class Urdf:
    """`doubts` gathers a line for each thing that is left out."""

    def __init__(self, path: Path, text: str) -> None:
        self._folder, self.doubts = path.parent, list[str]()
        try:
            robot = _parsed(text)
        except expat.ExpatError as error:  # MuJoCo is more forgiving
            robot = Element("robot")
            self.doubts.append(
                f"it is not well-formed XML ({expat.ErrorString(error.code)}), so efforts of 0, "
                "mimic joints and velocity limits go unnoticed; mend that"
            )
        self._joints = {each.get("name", ""): each for each in robot.findall("joint")}
        self.has_xacro = bool(re.search(r"<xacro:|=\s*[\"'][^\"'<>]*\$\{", _REMARKS.sub("", text)))

    @classmethod
    def of(cls, path: Path, text: str) -> "Urdf | None":
        first = re.search(r"<(\w+)", _REMARKS.sub("", text))
        return cls(path, text) if first and first[1] == "robot" else None

    def with_remedy(self, complaint: str) -> str:
        if self.has_xacro:
            return f"it has xacro macros; expand them first, with `xacro` ({complaint})"
        remedies = (
            f"{cure} ({complaint})" for word, cure in _REMEDIES.items() if word in complaint
        )
        return next(remedies, complaint)

    def find_meshes(self, spec: Any) -> None:
        for mesh in () if spec.strippath else spec.meshes:
            if mesh.file.lower().endswith(".dae"):
                raise UsageError(f"MuJoCo cannot read the mesh {mesh.file}; convert it to STL")
            if match := _IN_A_PACKAGE.fullmatch(mesh.file):
                places = (folder / match[2] for folder in self._packages(match[1]))
                if (found := next(filter(os.path.isfile, places), None)) is None:
                    raise UsageError(
                        f"the mesh {mesh.file} is not in or beside a folder above the file; put "
                        f"the folder that holds {match[1]} in ROS_PACKAGE_PATH"
                    )
                mesh.file = str(found)
            elif mesh.file.startswith("package://"):  # with no package, it is beside the file
                mesh.file = mesh.file.removeprefix("package://").lstrip("/")
            mesh.file = mesh.file.removeprefix("file://")

    def _packages(self, name: str) -> Iterator[Path]:
        """Where a ROS package may be, the likeliest first."""
        above = [self._folder.resolve(), *self._folder.resolve().parents]
        yield from (each if each.name == name else each / name for each in above)
        for variable, below in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
            for root in map(Path, filter(None, os.environ.get(variable, "").split(os.pathsep))):
                yield root if root.name == name else root / below / name
        yield from above[:3]  # a download often has another name than its package

    def name_parts(self, spec: Any, model: Any) -> None:
        """A link that MuJoCo merges into its parent leaves a site, and a geom has its link's name.

        `model` is what the spec compiles to.
        """
        bodies, taken = set(names_of(model, "body")), {geom.name for geom in spec.geoms}
        for link in spec.bodies[1:]:
            if link.name not in bodies:
                link.add_site(name=link.name, group=4)
            names = itertools.chain([link.name], (f"{link.name}_{n}" for n in itertools.count(2)))
            for geom in (geom for geom in link.geoms if geom.contype and not geom.name):
                geom.name = next(name for name in names if name not in taken)
                taken.add(geom.name)

    def let_first_links_turn(self, spec: Any, model: Any) -> None:
        """MuJoCo lets a link pass through its parent, unless that is fixed to the world."""
        names, joints = names_of(model, "body"), names_of(model, "joint")
        solid = np.flatnonzero(model.body_geomnum)
        welds = model.body_weldid[solid]
        for index in hinges_and_slides(model):
            body, joint = model.jnt_bodyid[index], self._joints.get(joints[index])
            # What the link `world` holds is scenery.
            carried = joint is not None and joint.find("parent[@link='world']") is None
            if carried and model.body_weldid[model.body_parentid[body]] == 0:
                for first, second in itertools.product(solid[welds == 0], solid[welds == body]):
                    spec.add_exclude(bodyname1=names[first], bodyname2=names[second])

    def is_anchored(self) -> bool:
        """Whether the file itself says that its base is fixed."""
        return any(j.find("parent[@link='world']") is not None for j in self._joints.values())

    def passive_joints(self) -> set[str]:
        followers = {name for name, j in self._joints.items() if j.find("mimic") is not None}
        moving = {name for name, j in self._joints.items() if j.get("type") != "fixed"} - followers
        idle = {name for name in moving if self._limit(name, "effort") == 0}
        if idle and idle == moving:  # some exporters write 0 for whatever was not filled in
            self.doubts.append(
                'all its joints have effort="0", so each gets a motor of ±1; write their efforts, '
                "or name those that have a motor, with driven=[...]"
            )
            idle = set()
        if passive := idle | followers:
            self.doubts.append(
                f'the controls of {", ".join(sorted(passive))} do nothing, since effort="0" or '
                "<mimic> makes a joint passive; name the others with driven=[...] to drop these"
            )
        return passive

    def note_what_is_left_out(self) -> None:
        if self.has_xacro:
            self.doubts.append("its xacro macros are left out; expand them first, with `xacro`")
        speeds = {name: self._limit(name, "velocity") or 0 for name in self._joints}
        if limited := [name for name, speed in speeds.items() if 0 < speed < _NO_LIMIT]:
            self.doubts.append(
                f"the velocity limits of {len(limited)} joint(s), such as {limited[0]}, are left "
                "out, since MuJoCo has none; charge for joint_speeds in the reward, or add damping"
            )

    def _limit(self, joint: str, name: str) -> float | None:
        with contextlib.suppress(KeyError, ValueError):
            for limit in self._joints[joint].findall("limit"):
                return float(limit.attrib[name])
        return None


def _parsed(text: str) -> Element:
    """Without namespaces, since files for Gazebo use prefixes that they do not declare."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.Parse(_REMARKS.sub("", text).lstrip("\ufeff"), True)
    return builder.close()
