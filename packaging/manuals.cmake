# Manual pages, which packaging/man/generate writes at build time.

file(GLOB manual_tools packaging/man/*.awk packaging/man/generate)

# Builds pages into build/man/`component`, and installs them with that component.
function(add_manual component section source)
    set(folder ${PROJECT_BINARY_DIR}/man/${component})
    add_custom_command(OUTPUT ${folder}.stamp
        COMMAND ${PROJECT_SOURCE_DIR}/packaging/man/generate ${PROJECT_VERSION} ${folder} ${ARGN}
        COMMAND ${CMAKE_COMMAND} -E touch ${folder}.stamp
        DEPENDS ${source} ${manual_tools}
        VERBATIM)
    add_custom_target(weir_manual_${component} ALL DEPENDS ${folder}.stamp)
    add_dependencies(weir_installable weir_manual_${component})
    install(DIRECTORY ${folder}/ DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section}
        COMPONENT ${component})
endfunction()

set(header ${PROJECT_SOURCE_DIR}/engine/weir.h)
add_manual(development 3 ${header} library weir ${header})

if(TARGET weir_rocksdb)
    set(header ${PROJECT_SOURCE_DIR}/adapters/rocksdb/weir_rocksdb.h)
    add_manual(rocksdb_development 3 ${header} library weir-rocksdb ${header})
endif()

# These pages come of running the command.
if(TARGET weir AND NOT CMAKE_CROSSCOMPILING AND NOT WEIR_SANITIZE)
    add_manual(command 1 weir command $<TARGET_FILE:weir>)
endif()
