# Three programs that use creditmig from outside. Copy this folder to start your own.
cmake_minimum_required(VERSION 3.20)
project(engines LANGUAGES C CXX)

find_package(creditmig 0.1 REQUIRED)

add_executable(cpp_engine engine.cpp)
target_link_libraries(cpp_engine PRIVATE creditmig::creditmig)

add_executable(c_engine engine.c)
target_link_libraries(c_engine PRIVATE creditmig::creditmig)

# The simulator is numba code, so its host embeds a Python in which creditmig is installed.
option(WITH_HOST "Build the host that embeds Python" OFF)
if(WITH_HOST)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Embed)
  add_executable(irc_host irc_host.cpp)
  target_compile_features(irc_host PRIVATE cxx_std_17)
  target_compile_definitions(irc_host PRIVATE PYTHON_EXECUTABLE="${Python_EXECUTABLE}")
  target_link_libraries(irc_host PRIVATE Python::Python)
  set_target_properties(irc_host PROPERTIES ENABLE_EXPORTS ON) # for a static libpython
endif()
