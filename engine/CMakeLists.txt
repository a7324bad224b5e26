require_libraries(libcrypto libpcre2-8 libarchive gmime-3.0 zlib liblzma libmspack libunarr liblhasa
                  libudfread libzstd libisal libpng)
find_package(GIF 5.2 REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
# Only the vector kernels are compiled for more than the architecture's baseline.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mbmi -mbmi2 -mpopcnt)
  set_source_files_properties(match/gate_avx2.c PROPERTIES COMPILE_OPTIONS "${avx2}")
  set_source_files_properties(match/gate_avx512.c PROPERTIES
                              COMPILE_OPTIONS "${avx2};-mavx512f;-mavx512bw;-mavx512vl")
  set_source_files_properties(match/byte_gate_vbmi.c PROPERTIES
                              COMPILE_OPTIONS "${avx2};-mavx512f;-mavx512bw;-mavx512vbmi;-mgfni")
else()
  list(FILTER sources EXCLUDE REGEX "gate_(avx|vbmi)")
endif()
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  list(FILTER sources EXCLUDE REGEX "gate_neon")
endif()

if(SIGSIFT_YARA)
  list(FILTER sources EXCLUDE REGEX "without_libyara")
else()
  list(FILTER sources EXCLUDE REGEX "/yara/libyara/")
endif()

add_library(engine_objects OBJECT ${sources})
target_link_libraries(engine_objects PUBLIC base PkgConfig::libcrypto PkgConfig::libpcre2-8
                      PkgConfig::libarchive PkgConfig::gmime-3.0 PkgConfig::zlib PkgConfig::liblzma
                      PkgConfig::libmspack PkgConfig::libunarr PkgConfig::liblhasa
                      PkgConfig::libudfread PkgConfig::libzstd PkgConfig::libisal
                      PkgConfig::libpng GIF::GIF Threads::Threads m)
if(SIGSIFT_YARA)
  require_libraries(yara)
  target_link_libraries(engine_objects PUBLIC PkgConfig::yara)
endif()

# The programs carry the engine within them, so that they run from anywhere.
add_library(engine STATIC)
target_link_libraries(engine PUBLIC engine_objects)

add_library(libsigsift SHARED)
target_link_libraries(libsigsift PRIVATE engine_objects)
set_target_properties(libsigsift PROPERTIES OUTPUT_NAME sigsift VERSION ${PROJECT_VERSION}
                      SOVERSION 0 PUBLIC_HEADER ${CMAKE_CURRENT_SOURCE_DIR}/include/sigsift.h)
