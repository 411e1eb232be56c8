# Builds, tests and installs the core with no Python. Eigen is needed to build it, not to use it.
cmake_minimum_required(VERSION 3.20)
project(creditmig VERSION 0.1.0 LANGUAGES C CXX)

option(BUILD_SHARED_LIBS "Build a shared library, which a C program links with no more" ON)
option(CREDITMIG_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(CREDITMIG_TESTS "Build the tests" ON)
option(CREDITMIG_STRICT "Treat warnings as errors, in the bindings too if pybind11 is found" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
if(CREDITMIG_STRICT)
  add_compile_options(-Wall -Wextra -Werror)
endif()
if(CREDITMIG_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)

file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
add_library(creditmig ${sources})
add_library(creditmig::creditmig ALIAS creditmig)
set_target_properties(creditmig PROPERTIES
  POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_compile_features(creditmig PUBLIC cxx_std_17)
target_compile_options(creditmig PRIVATE -ffp-contract=fast -fvisibility-inlines-hidden)
target_include_directories(creditmig PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(creditmig PRIVATE $<BUILD_INTERFACE:Eigen3::Eigen> Threads::Threads)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/creditmig)
write_basic_package_version_file(creditmigConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS creditmig EXPORT creditmigTargets)
install(EXPORT creditmigTargets NAMESPACE creditmig:: DESTINATION ${package_folder})
install(FILES creditmigConfig.cmake ${PROJECT_BINARY_DIR}/creditmigConfigVersion.cmake
  DESTINATION ${package_folder})
install(DIRECTORY include/ TYPE INCLUDE)

if(CREDITMIG_STRICT AND pybind11_DIR)
  # Compiled for its warnings alone: setup.py builds the extension.
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 REQUIRED CONFIG)
  file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
  add_library(bindings OBJECT ${bindings})
  target_compile_options(bindings PRIVATE -O0)
  target_link_libraries(bindings PRIVATE creditmig pybind11::headers Python::Module)
endif()

if(CREDITMIG_TESTS)
  enable_testing()
  file(GLOB tests CONFIGURE_DEPENDS tests/test_*.cpp)
  foreach(source ${tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE creditmig Threads::Threads)
    foreach(isa baseline avx2 avx512)
      add_test(NAME ${name}_${isa} COMMAND ${name})
      set_tests_properties(${name}_${isa} PROPERTIES ENVIRONMENT CREDITMIG_ISA=${isa})
    endforeach()
  endforeach()
endif()
