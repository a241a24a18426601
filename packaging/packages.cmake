# Debian packages, which `cpack` builds in the build folder.

set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PACKAGE_CONTACT "The Weir maintainers" CACHE STRING "The packages' Maintainer field")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${PROJECT_BINARY_DIR})
set(CPACK_COMPONENTS_ALL "")

# Makes `component` the package `name`. The shared libraries that it links are found by
# dpkg-shlibdeps; `depends` has the rest.
macro(add_package component name section depends description)
    string(TOUPPER ${component} upper)
    list(APPEND CPACK_COMPONENTS_ALL ${component})
    set(CPACK_DEBIAN_${upper}_PACKAGE_NAME ${name})
    set(CPACK_DEBIAN_${upper}_PACKAGE_SECTION ${section})
    set(CPACK_DEBIAN_${upper}_PACKAGE_DEPENDS "${depends}")
    set(CPACK_DEBIAN_${upper}_DESCRIPTION "${description}")
    if(NOT "${section}" STREQUAL "libdevel")
        set(CPACK_DEBIAN_${upper}_PACKAGE_SHLIBDEPS ON)
    endif()
endmacro()

set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(abi ${PROJECT_VERSION_MAJOR})
set(this_version "(= ${PROJECT_VERSION})")

add_package(library libweir${abi} libs "" "The shared library.")
set(CPACK_DEBIAN_LIBRARY_PACKAGE_SUGGESTS libxgboost0)
add_package(development libweir-dev libdevel
    "libweir${abi} ${this_version}, liburing-dev, libisal-dev"
    "The header, the static library and the manual pages of libweir.")

if(TARGET weir_rocksdb)
    add_package(rocksdb_library libweir-rocksdb${abi} libs "libweir${abi} (>= ${PROJECT_VERSION})"
        "The shared library that puts Weir in front of a RocksDB database.")
    add_package(rocksdb_development libweir-rocksdb-dev libdevel
        "libweir-rocksdb${abi} ${this_version}, libweir-dev ${this_version}, librocksdb-dev"
        "The header and the manual pages of libweir-rocksdb.")
endif()

if(TARGET weir)
    add_package(command weir net ""
        "The weir command: the edge server, the benchmark, the simulator and the device tools.")
    set(CPACK_DEBIAN_COMMAND_PACKAGE_SUGGESTS "etcd-server, haproxy, libxgboost0")

    # These lie outside the prefix, so only the package has them.
    install(FILES packaging/weir.service packaging/weir.socket DESTINATION /lib/systemd/system
        COMPONENT command EXCLUDE_FROM_ALL)
    install(FILES packaging/weir.conf DESTINATION /etc/weir COMPONENT command EXCLUDE_FROM_ALL)
    install(FILES packaging/haproxy.cfg packaging/grafana-dashboard.json
        DESTINATION ${doc_dir}/weir/examples COMPONENT command)
    install(DIRECTORY packaging/examples DESTINATION ${doc_dir}/weir COMPONENT command)
    file(WRITE ${PROJECT_BINARY_DIR}/debian/conffiles "/etc/weir/weir.conf\n")
    set(CPACK_DEBIAN_COMMAND_PACKAGE_CONTROL_EXTRA ${PROJECT_BINARY_DIR}/debian/conffiles)
endif()

include(CPack)
