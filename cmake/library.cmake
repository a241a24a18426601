# libweir. The command and the tests link weir_internal, which keeps every symbol.

pkg_check_modules(URING REQUIRED IMPORTED_TARGET liburing)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(XXHASH REQUIRED libxxhash)

file(GLOB library_sources CONFIGURE_DEPENDS
    base/*.c admission/*.c eviction/*.c sizing/*.c dram/*.c flash/*.c engine/*.c)

add_library(weir_objects OBJECT ${library_sources})
set_target_properties(weir_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(weir_objects PRIVATE WEIR_VERSION="${PROJECT_VERSION}")
target_compile_options(weir_objects PRIVATE -fno-semantic-interposition)
target_include_directories(weir_objects PRIVATE ${XXHASH_INCLUDE_DIRS})
target_link_libraries(weir_objects PUBLIC PkgConfig::URING PkgConfig::ISAL Threads::Threads m)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    set_source_files_properties(base/hash_avx2.c PROPERTIES COMPILE_OPTIONS -mavx2)
endif()

add_library(weir_internal STATIC $<TARGET_OBJECTS:weir_objects>)
target_link_libraries(weir_internal PUBLIC PkgConfig::URING PkgConfig::ISAL Threads::Threads m)

set(export_map ${PROJECT_SOURCE_DIR}/cmake/exports.map)
add_library(weir_shared SHARED $<TARGET_OBJECTS:weir_objects>)
target_link_libraries(weir_shared PRIVATE PkgConfig::URING PkgConfig::ISAL Threads::Threads m)
target_link_options(weir_shared PRIVATE LINKER:--version-script=${export_map})
set_target_properties(weir_shared PROPERTIES
    EXPORT_NAME weir
    VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}
    LINK_DEPENDS ${export_map})

# The archive holds one object whose only global symbols are weir_*, so that no internal name can
# clash with one of the embedding program.
set(sealed_object ${PROJECT_BINARY_DIR}/weir.o)
add_custom_command(OUTPUT ${sealed_object}
    COMMAND ${CMAKE_LINKER} -r -o ${sealed_object} $<TARGET_OBJECTS:weir_objects>
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=weir_* ${sealed_object}
    DEPENDS weir_objects $<TARGET_OBJECTS:weir_objects>
    COMMAND_EXPAND_LISTS VERBATIM)
add_library(weir_static STATIC ${sealed_object})
target_link_libraries(weir_static INTERFACE ${URING_LDFLAGS} ${ISAL_LDFLAGS} -lm -pthread)
set_target_properties(weir_static PROPERTIES EXPORT_NAME static LINKER_LANGUAGE C)

# Embedders write #include <weir.h>, and see none of the engine's other headers.
configure_file(engine/weir.h include/weir.h COPYONLY)
foreach(library weir_shared weir_static)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME weir)
    target_include_directories(${library} INTERFACE
        $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>
        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()
add_library(weir::weir ALIAS weir_shared)
add_library(weir::static ALIAS weir_static)
