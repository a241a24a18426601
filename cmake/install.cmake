# What `cmake --install` puts where. Each component is one Debian package.

include(CMakePackageConfigHelpers)

# A .pc file names its folders relative to itself, so it holds for any `cmake --install --prefix`.
file(RELATIVE_PATH pc_to_include
    ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})

# Installs the libraries that follow the named arguments, and all that it takes to link them as
# `name`, through pkg-config or find_package.
function(install_libraries name header export_file runtime development)
    set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/${name})
    set(version_file ${PROJECT_BINARY_DIR}/${name}-config-version.cmake)
    write_basic_package_version_file(${version_file} COMPATIBILITY SameMajorVersion)
    configure_file(cmake/${name}.pc.in ${name}.pc @ONLY)

    install(TARGETS ${ARGN} EXPORT ${name}
        LIBRARY COMPONENT ${runtime} NAMELINK_COMPONENT ${development}
        ARCHIVE COMPONENT ${development})
    install(FILES ${header} TYPE INCLUDE COMPONENT ${development})
    install(EXPORT ${name} NAMESPACE weir:: FILE ${export_file} DESTINATION ${package_dir}
        COMPONENT ${development})
    install(FILES ${version_file} DESTINATION ${package_dir} COMPONENT ${development})
    install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig
        COMPONENT ${development})
endfunction()

install_libraries(weir engine/weir.h weir-config.cmake library development weir_shared weir_static)
install(FILES engine/weir.hpp TYPE INCLUDE COMPONENT development)

if(TARGET weir_rocksdb)
    install_libraries(weir-rocksdb adapters/rocksdb/weir_rocksdb.h weir-rocksdb-targets.cmake
        rocksdb_library rocksdb_development weir_rocksdb)
    install(FILES cmake/weir-rocksdb-config.cmake
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/weir-rocksdb COMPONENT rocksdb_development)
endif()

# A project that embeds Weir has manuals and packages of its own.
if(NOT PROJECT_IS_TOP_LEVEL)
    return()
endif()

# All that must be built before an install: everything but the tests and benchmark programs.
add_custom_target(weir_installable)
add_dependencies(weir_installable weir_shared weir_static)

set(doc_dir ${CMAKE_INSTALL_DATAROOTDIR}/doc)
install(FILES examples/embed.c examples/recipes.c examples/wrapper.cpp examples/speed.c examples/CMakeLists.txt
    DESTINATION ${doc_dir}/libweir-dev/examples COMPONENT development)
if(TARGET weir_rocksdb)
    add_dependencies(weir_installable weir_rocksdb)
    install(FILES examples/rocksdb.c DESTINATION ${doc_dir}/libweir-rocksdb-dev/examples
        COMPONENT rocksdb_development)
endif()

if(TARGET weir)
    add_dependencies(weir_installable weir)
    install(TARGETS weir COMPONENT command)
    install(DIRECTORY jobs DESTINATION ${CMAKE_INSTALL_DATADIR}/weir COMPONENT command)
    install(DIRECTORY docs DESTINATION ${doc_dir}/weir COMPONENT command)
    install(FILES README.md DESTINATION ${doc_dir}/weir COMPONENT command)
    install(FILES packaging/man/completion.bash RENAME weir
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions COMPONENT command)
endif()

include(${PROJECT_SOURCE_DIR}/packaging/manuals.cmake)
include(${PROJECT_SOURCE_DIR}/packaging/packages.cmake)
