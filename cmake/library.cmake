# libweir. The command and the tests link weir_internal, which keeps every symbol.

pkg_check_modules(URING REQUIRED IMPORTED_TARGET liburing)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(XXHASH REQUIRED libxxhash)

file(GLOB library_sources CONFIGURE_DEPENDS
    base/*.c admission/*.c eviction/*.c dram/*.c flash/*.c engine/*.c)

add_library(weir_objects OBJECT ${library_sources})
set_target_properties(weir_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(weir_objects PRIVATE WEIR_VERSION="${PROJECT_VERSION}")
target_compile_options(weir_objects PRIVATE -fno-semantic-interposition)
target_include_directories(weir_objects PRIVATE ${XXHASH_INCLUDE_DIRS})
target_link_libraries(weir_objects PUBLIC PkgConfig::URING PkgConfig::ISAL Threads::Threads)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    set_source_files_properties(base/hash_avx2.c PROPERTIES COMPILE_OPTIONS -mavx2)
endif()

add_library(weir_internal STATIC $<TARGET_OBJECTS:weir_objects>)
target_link_libraries(weir_internal PUBLIC PkgConfig::URING PkgConfig::ISAL Threads::Threads)
