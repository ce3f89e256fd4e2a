from glob import glob

from setuptools import find_packages, setup

MESSAGES = ["nav-msgs", "sensor-msgs", "visualization-msgs", "diagnostic-msgs", "std-srvs"]

setup(
    name="safe_ros",
    version="0.3.0",
    description="Multi-robot mapping that stays right when some robots' sensors lie",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["safe_ros", "safe_ros.*"]),
    package_data={"safe_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/safe_ros"]),
        ("share/safe_ros", ["package.xml", "CHANGELOG.rst"]),
        ("share/safe_ros/launch", glob("launch/*.launch.py")),
        ("share/safe_ros/config", glob("config/*")),
        ("share/safe_ros/docs", glob("docs/*.md")),
        ("share/safe_ros/docs/images", glob("docs/images/*.png")),
        ("lib/safe_ros", ["scripts/safe-ros"]),
    ],
    entry_points={"console_scripts": ["safe-ros = safe_ros.cli.main:main"]},
    install_requires=[
        "matplotlib>=3.5",
        "msgpack>=1.0",
        "numpy>=1.21",
        "opencv-python-headless>=4.5.4",
        "Pillow>=9.0",
        "PyYAML",
        "scipy>=1.8",
        "tqdm",
    ],
    extras_require={
        # Community builds of ROS 2, for machines that have no ROS. Install at most one of the two.
        "ros": ["ros-rclpy[fastrtps]==9.1.2", *(f"ros-{name}" for name in MESSAGES)],
        "jazzy": ["ros-rclpy[fastrtps]==7.1.6", *(f"ros-jazzy-{name}" for name in MESSAGES)],
        "bags": ["mcap>=1.2", "rosbags>=0.11.6"],
        "fast": ["numba"],
        "test": ["hypothesis", "psutil", "pytest", "pytest-xdist"],
        # Bounded, as a new release of a checker finds new faults in code that has not changed.
        "dev": [
            "mypy<2.6",
            "ruff<0.18",
            "types-PyYAML<=6.0.12.20261230",
            "types-tqdm<=4.70.0.20261227",
        ],
    },
)
