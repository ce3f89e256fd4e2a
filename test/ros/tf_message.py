"""Builds the type `tf2_msgs/TFMessage`, which has no wheel, with the generators in the ROS wheels.

Usage: tf_message.py FOLDER. That folder then holds an importable `tf2_msgs`. It needs g++.
"""

import json
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import rosidl_generator_c
import rosidl_generator_py
import rosidl_generator_type_description
import rosidl_typesupport_c
import rosidl_typesupport_fastrtps_c
import rosidl_typesupport_introspection_c
from rosidl_adapter.msg import convert_msg_to_idl

DEFINITION = "geometry_msgs/TransformStamped[] transforms\n"
PACKAGE, USES = "tf2_msgs", ("geometry_msgs", "std_msgs", "builtin_interfaces")
SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
PREFIX = Path(sys.prefix)


def generate(sources):
    """Each generator writes into a folder of its own name."""
    (sources / "msg").mkdir()
    (sources / "msg/TFMessage.msg").write_text(DEFINITION)
    convert_msg_to_idl(sources, PACKAGE, Path("msg/TFMessage.msg"), sources / "msg")

    def arguments(generator):
        hashes = sources / "hashes" / PACKAGE / "msg/TFMessage.json"
        settings = {
            "package_name": PACKAGE,
            "output_dir": str(sources / generator / PACKAGE),
            "template_dir": str(PREFIX / "share" / generator / "resource"),
            "idl_tuples": [f"{sources}:msg/TFMessage.idl"],
            "type_description_tuples": [f"msg/TFMessage.idl:{hashes}"],
            "include_paths": [f"{name}:{PREFIX / 'share' / name}" for name in USES],
            "ros_interface_dependencies": [],
            "target_dependencies": [],
        }
        (file := sources / f"{generator}.json").write_text(json.dumps(settings))
        return str(file)

    rosidl_generator_type_description.generate_type_hash(arguments("hashes"))
    rosidl_generator_c.generate_c(arguments("rosidl_generator_c"))
    rosidl_typesupport_fastrtps_c.generate_typesupport_fastrtps_c(arguments(SUPPORTS[0]))
    rosidl_typesupport_introspection_c.generate_c(arguments(SUPPORTS[1]))
    rosidl_typesupport_c.generate_c(arguments("rosidl_typesupport_c"), SUPPORTS)
    rosidl_generator_py.generate_py(arguments("rosidl_generator_py"), ["rosidl_typesupport_c"])
    for generator in ("rosidl_generator_c", *SUPPORTS):  # CMake would write these headers
        header = sources / generator / PACKAGE / f"msg/{generator}__visibility_control.h"
        macros = (f"{generator.upper()}_{use}_{PACKAGE}" for use in ("PUBLIC", "IMPORT", "EXPORT"))
        header.write_text("".join(f"#define {macro}\n" for macro in macros))


def build(sources, package):
    headers = [*sources.glob("rosidl_*/"), *(PREFIX / "include").iterdir(), PREFIX / "include"]
    headers += [sysconfig.get_path("include"), np.get_include()]

    def link(output, generators, *libraries):
        files = [f for name in generators for f in (sources / name).rglob("*.c*")]
        used = [PREFIX / f"lib/lib{name}__{part}.so" for name in USES for part in generators]
        command = ["gcc", "-shared", "-fPIC", "-w", *(f"-I{folder}" for folder in headers), *files]
        command += ["-Wl,--no-as-needed,-rpath,$ORIGIN", f"-Wl,-soname,{output}", *libraries, *used]
        subprocess.run([*command, "-lstdc++", "-o", package / output], check=True)
        return package / output

    package.mkdir(parents=True)
    shared = [PREFIX / f"lib/lib{name}.so" for name in ("rosidl_runtime_c", "fastcdr", *SUPPORTS)]
    # rmw opens these libraries by name, and finds them because the extension has loaded them.
    for generator in ("rosidl_generator_c", *SUPPORTS):
        shared.append(link(f"lib{PACKAGE}__{generator}.so", [generator], *shared))
    shared.append(PREFIX / "lib/librosidl_typesupport_c.so")
    extension = f"{PACKAGE}_s__rosidl_typesupport_c.so"
    link(extension, ["rosidl_typesupport_c", "rosidl_generator_py"], *shared)
    shutil.copytree(sources / "rosidl_generator_py" / PACKAGE / "msg", package / "msg")
    (package / "__init__.py").touch()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        generate(Path(scratch))
        build(Path(scratch), Path(sys.argv[1], PACKAGE).absolute())
