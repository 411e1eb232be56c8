"""Builds the compiled core. Everything else is declared in pyproject.toml."""

from glob import glob
from importlib.metadata import distribution
from pathlib import Path
from shutil import copytree

from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


def eigen_include() -> str:
    """Find Eigen in the declared build requirement, never on the system."""
    eigen = distribution("cmeel-eigen")
    core = next(f for f in eigen.files or [] if f.parts[-2:] == ("Eigen", "Core"))
    return str(eigen.locate_file(core.parent.parent))


class BuildWithHeaders(build_ext):
    """Puts the public headers beside the extension, where `get_include` points."""

    def run(self) -> None:
        super().run()
        package = Path(self.get_ext_fullpath("creditmig._core")).parent
        copytree("cpp/include", package / "include", dirs_exist_ok=True)


core = Pybind11Extension(
    "creditmig._core",
    sorted(glob("cpp/src/*.cpp") + glob("cpp/bindings/*.cpp")),
    depends=sorted(glob("cpp/**/*.h*", recursive=True)),
    include_dirs=["cpp/include"],
    extra_compile_args=["-O3", "-ffp-contract=fast", "-pthread", "-isystem", eigen_include()],
    extra_link_args=["-pthread"],
    cxx_std=17,
)
cython_api = Extension("creditmig.cython_api", ["src/creditmig/cython_api.pyx"])

ParallelCompile("CREDITMIG_BUILD_JOBS", max=4).install()
setup(
    ext_modules=[
        core,
        *cythonize(cython_api, build_dir="build/cython", include_path=["src"], quiet=True),
    ],
    cmdclass={"build_ext": BuildWithHeaders},
)
