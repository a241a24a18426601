# libweir. The command and the tests link weir_internal, which keeps every symbol.

pkg_check_modules(URING REQUIRED IMPORTED_TARGET liburing>=2.3)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal>=2.30)
pkg_check_modules(XXHASH REQUIRED libxxhash>=0.8.0)
set(library_needs PkgConfig::URING PkgConfig::ISAL Threads::Threads m ${CMAKE_DL_LIBS})

file(GLOB_RECURSE library_sources RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
    base/*.c admission/*.c eviction/*.c sizing/*.c dram/*.c flash/*.c engine/*.c)
list(FILTER library_sources EXCLUDE REGEX "^adapters/rocksdb/")

add_library(weir_objects OBJECT ${library_sources})
set_target_properties(weir_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(weir_objects PRIVATE WEIR_VERSION="${PROJECT_VERSION}")
target_compile_options(weir_objects PRIVATE -fno-semantic-interposition)
target_include_directories(weir_objects PRIVATE ${XXHASH_INCLUDE_DIRS})
target_link_libraries(weir_objects PUBLIC ${library_needs})

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    set_source_files_properties(base/hash_avx2.c PROPERTIES COMPILE_OPTIONS -mavx2)
endif()

add_library(weir_internal STATIC EXCLUDE_FROM_ALL $<TARGET_OBJECTS:weir_objects>)
target_link_libraries(weir_internal PUBLIC ${library_needs})

# Gives `target` the file lib`file_name`.so, which exports only weir_*, and the name weir::`name`.
function(publish_shared_library target file_name name)
    set(export_map ${PROJECT_SOURCE_DIR}/cmake/exports.map)
    target_link_options(${target} PRIVATE LINKER:--version-script=${export_map})
    set_target_properties(${target} PROPERTIES
        OUTPUT_NAME ${file_name}
        EXPORT_NAME ${name}
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}
        LINK_DEPENDS ${export_map})
    add_library(weir::${name} ALIAS ${target})
endfunction()

add_library(weir_shared SHARED $<TARGET_OBJECTS:weir_objects>)
target_link_libraries(weir_shared PRIVATE ${library_needs})
publish_shared_library(weir_shared weir weir)

# The archive holds one object whose only global symbols are weir_*, so that no internal name can
# clash with one of the embedding program.
set(sealed_object ${PROJECT_BINARY_DIR}/weir.o)
add_custom_command(OUTPUT ${sealed_object}
    COMMAND ${CMAKE_LINKER} -r -o ${sealed_object} $<TARGET_OBJECTS:weir_objects>
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=weir_* ${sealed_object}
    DEPENDS weir_objects $<TARGET_OBJECTS:weir_objects>
    COMMAND_EXPAND_LISTS VERBATIM)
add_library(weir_static STATIC ${sealed_object})
target_link_libraries(weir_static INTERFACE ${URING_LDFLAGS} ${ISAL_LDFLAGS} -lm -ldl -pthread)
set_target_properties(weir_static PROPERTIES OUTPUT_NAME weir EXPORT_NAME static LINKER_LANGUAGE C)
add_library(weir::static ALIAS weir_static)

# Embedders write #include <weir.h>, and see none of the engine's other headers.
configure_file(engine/weir.h include/weir.h COPYONLY)
configure_file(engine/weir.hpp include/weir.hpp COPYONLY)
foreach(library weir_shared weir_static)
    target_include_directories(${library} INTERFACE
        $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>
        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()

include(${CMAKE_CURRENT_LIST_DIR}/rocksdb.cmake)
