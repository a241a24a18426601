# Builds the example against an installed Weir:
#   cmake -S examples -B build-examples -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build-examples
cmake_minimum_required(VERSION 3.21)
project(weir_examples LANGUAGES C)

find_package(weir 0.1 REQUIRED)

add_executable(embed embed.c)
target_link_libraries(embed PRIVATE weir::weir)

add_executable(embed_static embed.c)
target_link_libraries(embed_static PRIVATE weir::static)
