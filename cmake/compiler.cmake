# Language, warnings and hardening for every target.
set(CMAKE_C_STANDARD 17)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

include(CheckPIESupported)
check_pie_supported()

include_directories(${PROJECT_SOURCE_DIR})
add_compile_definitions(_GNU_SOURCE SIGSIFT_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wformat=2 -Wvla -Wundef
                    -Wstrict-prototypes -Wmissing-prototypes -Wno-missing-field-initializers
                    $<$<BOOL:${SIGSIFT_WERROR}>:-Werror>
                    -fstack-protector-strong -fstack-clash-protection
                    -ffile-prefix-map=${PROJECT_SOURCE_DIR}/=)
add_link_options(LINKER:-z,relro,-z,now,-z,noexecstack,--as-needed)

if(SIGSIFT_TESTS)
  add_compile_options(-UNDEBUG) # Assertions run in every build that is tested.
endif()

if(SIGSIFT_SANITIZE)
  add_compile_options(-fsanitize=${SIGSIFT_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${SIGSIFT_SANITIZE})
  add_compile_definitions(SIGSIFT_SANITIZED)
elseif(NOT CMAKE_BUILD_TYPE STREQUAL Debug)
  add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
endif()

# Makes the imported target PkgConfig::NAME for each pkg-config module.
macro(require_libraries)
  foreach(library ${ARGN})
    pkg_check_modules(${library} REQUIRED QUIET IMPORTED_TARGET GLOBAL ${library})
  endforeach()
endmacro()
