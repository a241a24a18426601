#include "tests/support/server.h"

#include <fcntl.h>
#include <glob.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

enum { MOST_WORDS = 96, PATIENCE_SECONDS = 60, LOOK_MICROSECONDS = 2000 };
enum { MOST_LOOKS = PATIENCE_SECONDS * (1000000 / LOOK_MICROSECONDS) };

pid_t daemon_start(const char *const *arguments, int output_fd)
{
    pid_t parent = getpid();
    pid_t child = fork();

    require(child >= 0);
    if (child)
        return child;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
        dup2(output_fd, STDOUT_FILENO) >= 0 && dup2(output_fd, STDERR_FILENO) >= 0)
        execvp(arguments[0], (char *const *)arguments);
    _exit(127);
}

const char *server_notes(struct server *server)
{
    struct stat status;

    require(fstat(server->notes_fd, &status) == 0);
    free(server->notes);
    server->notes = calloc(1, (size_t)status.st_size + 1);
    require(server->notes &&
            pread(server->notes_fd, server->notes, (size_t)status.st_size, 0) >= 0);
    return server->notes;
}

static _Noreturn void give_up(struct server *server, const char *reason, int status)
{
    fprintf(stderr, "weir serve %s\n%s (wait status %#x), and printed:\n%s", server->flags, reason,
            (unsigned)status, server_notes(server));
    abort();
}

static unsigned count_in(const char *text, const char *part)
{
    unsigned count = 0;

    for (; (text = strstr(text, part)); text += strlen(part))
        count++;
    return count;
}

void server_await_note(struct server *server, const char *text, unsigned times)
{
    for (unsigned look = 0; count_in(server_notes(server), text) < times; look++) {
        siginfo_t end = {0};

        require(waitid(P_PID, (id_t)server->pid, &end, WEXITED | WNOHANG | WNOWAIT) == 0);
        if ((end.si_pid || look == MOST_LOOKS) && count_in(server_notes(server), text) < times) {
            fprintf(stderr, "waiting for \"%s\":\n", text);
            give_up(server, end.si_pid ? "ended" : "took too long", end.si_status);
        }
        usleep(LOOK_MICROSECONDS);
    }
}

static uint16_t find_port(struct server *server, const char *announcement)
{
    const char *line = strstr(server->notes, announcement);
    if (!line)
        return 0;

    const char *colon = memrchr(line, ':', strcspn(line, "\n"));
    require(colon);
    return (uint16_t)strtoul(colon + 1, NULL, 10);
}

static bool is_recovering(const struct server *server)
{
    char pattern[64];
    glob_t threads = {0};
    bool is_found = false;

    snprintf(pattern, sizeof pattern, "/proc/%d/task/*/comm", (int)server->pid);
    require(glob(pattern, 0, NULL, &threads) == 0);
    for (size_t i = 0; i < threads.gl_pathc && !is_found; i++) {
        FILE *file = fopen(threads.gl_pathv[i], "re");
        char name[32];

        is_found = file && fgets(name, sizeof name, file) && strcmp(name, "weir-recovery\n") == 0;
        if (file)
            fclose(file);
    }
    globfree(&threads);
    return is_found;
}

/* The server answers while it recovers, and a stored object may miss until then. Not every server
 * has an admin listener to ask, so this watches its threads. */
static void await_recovery(struct server *server)
{
    for (unsigned look = 0; is_recovering(server); look++) {
        if (look == MOST_LOOKS)
            give_up(server, "took too long to recover", 0);
        usleep(LOOK_MICROSECONDS);
    }
}

void server_start_again(struct server *server)
{
    const char *arguments[MOST_WORDS] = {WEIR_PROGRAM, "serve"};
    char *words = strdup(server->flags);
    size_t count = 2;

    require(words && !server->pid && ftruncate(server->notes_fd, 0) == 0);
    for (char *rest = words, *word; (word = strsep(&rest, " "));) {
        require(count < MOST_WORDS - 1);
        if (*word)
            arguments[count++] = word;
    }
    server->pid = daemon_start(arguments, server->notes_fd);
    free(words);

    /* Listeners may come from a file, so their number is unknown. But all are announced before the
     * first signal is answered. */
    server_await_note(server, "serving ", 1);
    server_signal(server, SIGHUP);
    server_await_note(server, "reopened", 1);
    await_recovery(server);
    server->http = find_port(server, "serving HTTP on ");
    server->https = find_port(server, "serving HTTPS on ");
    server->memcached = find_port(server, "serving memcached on ");
    server->admin = find_port(server, "serving admin on ");
}

struct server *server_start(const char *format, ...)
{
    struct server *server = calloc(1, sizeof *server);
    va_list values;

    va_start(values, format);
    require(server && vasprintf(&server->flags, format, values) >= 0);
    va_end(values);

    server->notes_fd = memfd_create("notes", MFD_CLOEXEC);
    require(server->notes_fd >= 0 && fcntl(server->notes_fd, F_SETFL, O_APPEND) == 0);
    server_start_again(server);
    return server;
}

void server_signal(struct server *server, int number)
{
    require(server->pid > 0 && kill(server->pid, number) == 0);
}

static int reap(struct server *server)
{
    int status = 0;

    for (unsigned look = 0; waitpid(server->pid, &status, WNOHANG) != server->pid; look++) {
        if (look == MOST_LOOKS)
            give_up(server, "did not end", 0);
        usleep(LOOK_MICROSECONDS);
    }
    server->pid = 0;
    return status;
}

void server_wait(struct server *server)
{
    int status = reap(server);

    if (status != 0)
        give_up(server, "ended badly", status);
}

void server_stop(struct server *server)
{
    server_signal(server, SIGTERM);
    server_wait(server);
}

void server_kill(struct server *server)
{
    server_signal(server, SIGKILL);

    int status = reap(server);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL ||
        strstr(server_notes(server), "Sanitizer"))
        give_up(server, "had failed before it was killed", status);
}

void server_free(struct server *server)
{
    if (!server)
        return;

    if (server->pid)
        server_stop(server);
    close(server->notes_fd);
    free(server->notes);
    free(server->flags);
    free(server);
}

static struct sockaddr_in loopback_address(uint16_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

int loopback_try_connect(uint16_t port)
{
    struct sockaddr_in address = loopback_address(port);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    require(fd >= 0 && setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
    require(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0);
    require(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) == 0);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;

    close(fd);
    return -1;
}

int loopback_connect(uint16_t port)
{
    int fd = loopback_try_connect(port);

    require(fd >= 0);
    return fd;
}

int loopback_bind(uint16_t *port)
{
    struct sockaddr_in address = loopback_address(0);
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    require(fd >= 0 && bind(fd, (struct sockaddr *)&address, size) == 0);
    require(getsockname(fd, (struct sockaddr *)&address, &size) == 0);
    *port = ntohs(address.sin_port);
    return fd;
}
