cmake_minimum_required(VERSION 3.18)
project(creditcycle LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(known_sets portable avx2 avx512)
  # A checkout runs where it is built, so it compiles only the best that this processor has, unless
  # CREDITCYCLE_ALL_INSTRUCTION_SETS is set. A wheel has them all.
  if(SKBUILD_STATE STREQUAL "editable" AND NOT "$ENV{CREDITCYCLE_ALL_INSTRUCTION_SETS}")
    include(CheckCXXSourceRuns)
    # As in kernel/cpu.cpp.
    set(has "#define HAS __builtin_cpu_supports\nint main() { return !(")
    check_cxx_source_runs("${has} HAS(\"avx2\") && HAS(\"fma\")); }" runs_avx2)
    check_cxx_source_runs(
      "${has} HAS(\"avx512dq\") && HAS(\"avx512vl\") && HAS(\"avx512bw\")); }" runs_avx512)
    if(runs_avx512)
      set(known_sets avx512)
    elseif(runs_avx2)
      set(known_sets avx2)
    else()
      set(known_sets portable)
    endif()
  endif()
else()
  set(known_sets portable)
endif()
if(NOT INSTRUCTION_SETS)
  set(INSTRUCTION_SETS ${known_sets})
endif()
option(SANITIZE "Compile with AddressSanitizer and UBSan" OFF)

set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma)
# The vectors are written by hand, so all that -O3 would add of use is to unroll short loops. It
# compiles slowly, and GCC 12 can crash in its search for more vectors.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set(optimisation -O2 -fpeel-loops -fno-tree-slp-vectorize)
endif()

# An editable install reaches these three folders through links, and so does mypy.
if(SKBUILD_STATE STREQUAL "editable")
  foreach(folder app worker migrations)
    file(CREATE_LINK ../../${folder} ${CMAKE_SOURCE_DIR}/src/creditcycle_service/${folder} SYMBOLIC)
  endforeach()
endif()

nanobind_add_module(_cpu src/creditcycle/kernel/cpu.cpp)
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(nanobind-static PRIVATE -O1)
install(TARGETS _cpu LIBRARY DESTINATION creditcycle/kernel)

function(add_checks target)
  target_compile_options(${target} PRIVATE -Wall -Wextra)
  if(SANITIZE)
    target_compile_options(${target} PRIVATE
      -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
    target_link_options(${target} PRIVATE -fsanitize=address,undefined)
  endif()
endfunction()

file(GLOB json_sources CONFIGURE_DEPENDS src/creditcycle_service/json_kernel/*.cpp)
nanobind_add_module(_json_kernel NOMINSIZE ${json_sources})
target_compile_options(_json_kernel PRIVATE -O2)
add_checks(_json_kernel)
install(TARGETS _json_kernel LIBRARY DESTINATION creditcycle_service)

# One extension module an instruction set, from the same sources. Were they linked together, the
# linker could give the portable code an AVX-512 copy of an inline function.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/creditcycle/kernel/*.cpp)
list(FILTER sources EXCLUDE REGEX "/cpu\\.cpp$")
foreach(set IN LISTS INSTRUCTION_SETS)
  nanobind_add_module(_${set} NOMINSIZE ${sources})
  target_include_directories(_${set} PRIVATE src/creditcycle/kernel)
  target_compile_definitions(_${set} PRIVATE KERNEL_MODULE=_${set})
  target_compile_options(_${set} PRIVATE
    -Wno-psabi -fno-math-errno -fno-trapping-math -ffp-contract=fast ${flags_${set}} ${optimisation})
  target_precompile_headers(_${set} PRIVATE
    <algorithm> <array> <memory> <thread> <variant> <nanobind/stl/string.h>
    src/creditcycle/kernel/binding.hpp)
  add_checks(_${set})
  install(TARGETS _${set} LIBRARY DESTINATION creditcycle/kernel)
endforeach()
