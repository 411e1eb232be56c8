"""Builds the compiled core. Everything else is declared in pyproject.toml."""

from glob import glob
from importlib.metadata import distribution

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup


def eigen_include() -> str:
    """Find Eigen in the declared build requirement, never on the system."""
    eigen = distribution("cmeel-eigen")
    core = next(f for f in eigen.files or [] if f.parts[-2:] == ("Eigen", "Core"))
    return str(eigen.locate_file(core.parent.parent))


ParallelCompile("CREDITMIG_BUILD_JOBS", max=4).install()
setup(
    ext_modules=[
        Pybind11Extension(
            "creditmig._core",
            # The slowest file goes first, so that the others compile beside it.
            sorted(glob("cpp/src/*.cpp"), reverse=True) + sorted(glob("cpp/bindings/*.cpp")),
            depends=sorted(glob("cpp/**/*.hpp", recursive=True)),
            include_dirs=["cpp/include"],
            extra_compile_args=["-O3", "-ffp-contract=fast", "-isystem", eigen_include()],
            cxx_std=17,
        )
    ]
)
