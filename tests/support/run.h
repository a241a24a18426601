/* Runs a program as a user would, and keeps what it prints.
 * WEIR_PROGRAM is the built command, and WEIR_SOURCE_DIR the checkout. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

struct run {
    int status; /* the exit status, or 128 plus the signal that ended it */
    char *out;
    char *err;

    pid_t pid;
    FILE *out_file;
    FILE *err_file;
};

/* `struct run run = run_weir("replay", path);` */
#define run_weir(...) run_program(NULL, (const char *[]){WEIR_PROGRAM, __VA_ARGS__, NULL})

/* `arguments` ends with NULL, and its first is looked up in PATH. Standard input is the file
 * `input_path`, or empty for NULL. */
struct run run_program(const char *input_path, const char *const *arguments);

/* The two halves of run_program, for a test that signals `pid` in between. */
struct run run_start(const char *input_path, const char *const *arguments);
void run_wait(struct run *run);

void run_free(struct run *run);

/* Has jq parse the run's standard output, and returns the number that `filter` picks, such as
 * ".jobs[0].read.iops". Ends the program if the output is no JSON or there is no such number. */
double run_json_number(const struct run *run, const char *filter);
