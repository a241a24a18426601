#include "tests/support/run.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/folder.h"
#include "tests/support/require.h"

struct run run_start(const char *input_path, const char *const *arguments)
{
    struct run run = {.out_file = tmpfile(), .err_file = tmpfile()};
    posix_spawn_file_actions_t actions;

    require(run.out_file && run.err_file);
    require(posix_spawn_file_actions_init(&actions) == 0);
    require(posix_spawn_file_actions_addopen(
                &actions, STDIN_FILENO, input_path ? input_path : "/dev/null", O_RDONLY, 0) == 0);
    require(posix_spawn_file_actions_adddup2(&actions, fileno(run.out_file), STDOUT_FILENO) == 0);
    require(posix_spawn_file_actions_adddup2(&actions, fileno(run.err_file), STDERR_FILENO) == 0);

    errno = posix_spawnp(&run.pid, arguments[0], &actions, NULL, (char *const *)arguments, environ);
    require(errno == 0);
    posix_spawn_file_actions_destroy(&actions);
    return run;
}

static char *take_text(FILE *file)
{
    require(fseek(file, 0, SEEK_END) == 0);

    size_t size = (size_t)ftell(file);
    char *text = calloc(1, size + 1);
    rewind(file);
    require(text && fread(text, 1, size, file) == size && fclose(file) == 0);
    return text;
}

void run_wait(struct run *run)
{
    int status = 0;

    require(waitpid(run->pid, &status, 0) == run->pid);
    run->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    run->out = take_text(run->out_file);
    run->err = take_text(run->err_file);
}

struct run run_program(const char *input_path, const char *const *arguments)
{
    struct run run = run_start(input_path, arguments);

    run_wait(&run);
    return run;
}

void run_free(struct run *run)
{
    free(run->out);
    free(run->err);
}

double run_json_number(const struct run *run, const char *filter)
{
    struct folder *folder = folder_new();
    struct run jq = run_program(folder_write_text(folder, "output.json", run->out),
                                (const char *[]){"jq", filter, NULL});
    char *end = NULL;
    double number = strtod(jq.out, &end);

    if (jq.status != 0 || strcmp(end, "\n") != 0) {
        fprintf(stderr, "%s is no number: %s%s\nin: %s%s\n", filter, jq.out, jq.err, run->out,
                run->err);
        abort();
    }
    run_free(&jq);
    folder_free(folder);
    return number;
}
