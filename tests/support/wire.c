#include "tests/support/wire.h"

#include <pthread.h>
#include <stdarg.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

/* A prime, so that a block or slice in the wrong place has other bytes. */
enum { PERIOD = 1000003, VERSION_STEP = 7919 };

static char generated[PERIOD + WIRE_BYTES];

static void generate(void)
{
    random_fill(&(struct random){1}, generated, PERIOD);
    memcpy(generated + PERIOD, generated, WIRE_BYTES);
}

const char *generated_at(unsigned version, uint64_t offset)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, generate);
    return generated + (offset + (uint64_t)version * VERSION_STEP) % PERIOD;
}

/* ---- Sending ---- */

bool wire_send(struct wire *wire, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        const char *rest = (const char *)data + done;
        ssize_t sent = wire->tls ? SSL_write(wire->tls, rest, (int)(size - done))
                                 : send(wire->fd, rest, size - done, MSG_NOSIGNAL);
        if (sent <= 0 && (wire->tls || errno != EINTR))
            return false;
        done += (size_t)MAX(sent, 0);
    }
    return true;
}

bool wire_print(struct wire *wire, const char *format, ...)
{
    char *text = NULL;
    va_list values;

    va_start(values, format);
    int size = vasprintf(&text, format, values);
    va_end(values);
    require(size >= 0);

    bool is_sent = wire_send(wire, text, (size_t)size);
    free(text);
    return is_sent;
}

bool wire_send_piece(struct wire *wire, const void *data, size_t size, bool is_chunked)
{
    if (!is_chunked)
        return wire_send(wire, data, size);
    return wire_print(wire, "%zx\r\n", size) && wire_send(wire, data, size) &&
           wire_send(wire, "\r\n", 2);
}

/* ---- Reading ---- */

static bool fill(struct wire *wire)
{
    while (wire->start == wire->end) {
        ssize_t size = wire->tls ? SSL_read(wire->tls, wire->buffer, WIRE_BYTES)
                                 : recv(wire->fd, wire->buffer, WIRE_BYTES, 0);

        wire->error = size < 0 ? errno : 0;
        if (size <= 0 && wire->error != EINTR)
            return false;
        wire->start = 0;
        wire->end = (size_t)MAX(size, 0);
    }
    return true;
}

bool wire_read(struct wire *wire, void *data, size_t size)
{
    for (size_t done = 0, part; done < size; done += part) {
        if (!fill(wire))
            return false;
        part = MIN(size - done, wire->end - wire->start);
        memcpy((char *)data + done, wire->buffer + wire->start, part);
        wire->start += part;
    }
    return true;
}

static bool read_through(struct wire *wire, const char *ending, char *text, size_t capacity)
{
    size_t ending_size = strlen(ending);

    for (size_t size = 1; fill(wire); size++) {
        require(size < capacity);
        text[size - 1] = wire->buffer[wire->start++];
        text[size] = '\0';
        if (text[size - 1] == '\n' && size >= ending_size &&
            strcmp(text + size - ending_size, ending) == 0)
            return true;
    }
    return false;
}

const char *message_field(const struct message *message, const char *name)
{
    char start[64];

    snprintf(start, sizeof start, "\r\n%s: ", name);
    const char *found = strcasestr(message->head, start);
    return found ? found + strlen(start) : NULL;
}

uint64_t message_number(const struct message *message, const char *name)
{
    const char *value = message_field(message, name);

    return value ? strtoull(value + strcspn(value, "0123456789\r"), NULL, 10) : 0;
}

bool wire_read_head(struct wire *wire, struct message *message)
{
    message->head[0] = message->text[0] = '\0';
    memset(&message->status, 0, sizeof *message - offsetof(struct message, status));
    if (!read_through(wire, "\r\n\r\n", message->head, sizeof message->head))
        return false;

    if (strncmp(message->head, "HTTP/1.1 ", 9) == 0)
        message->status = (unsigned)strtoul(message->head + 9, NULL, 10);
    message->version = (unsigned)message_number(message, "Version");
    message->offset = message_number(message, "Content-Range");
    if (message->status / 100 == 1 || message->status == 204 || message->status == 304)
        message->framing = BY_LENGTH;
    else if (message_field(message, "Transfer-Encoding"))
        message->framing = BY_CHUNKS;
    else if (message->status && !message_field(message, "Content-Length"))
        message->framing = BY_CLOSE;
    else
        message->left = message_number(message, "Content-Length");

    message->is_whole = message->framing == BY_LENGTH && !message->left;
    if (message->framing == BY_CLOSE)
        message->left = TO_THE_END;
    return true;
}

static bool begin_chunk(struct wire *wire, struct message *message)
{
    char line[64];
    char *end = NULL;

    if ((message->size && !read_through(wire, "\r\n", line, sizeof "\r\n")) ||
        !read_through(wire, "\r\n", line, sizeof line))
        return false;

    message->left = strtoull(line, &end, 16);
    require(end != line && *end == '\r');
    message->is_whole = !message->left && read_through(wire, "\r\n", line, sizeof "\r\n");
    return message->left || message->is_whole;
}

static void take_content(struct wire *wire, struct message *message)
{
    const char *data = wire->buffer + wire->start;
    size_t size = MIN(wire->end - wire->start, message->left);

    if (message->version) {
        const char *right = generated_at(message->version, message->offset + message->size);

        message->is_wrong |= memcmp(data, right, size) != 0;
    } else if (message->size + size < sizeof message->text) {
        memcpy(message->text + message->size, data, size);
        message->text[message->size + size] = '\0';
    }

    wire->start += size;
    message->size += size;
    message->left -= size;
    message->is_whole = message->framing == BY_LENGTH && !message->left;
}

bool wire_read_body(struct wire *wire, struct message *message, uint64_t size)
{
    while (!message->is_whole && message->size < size) {
        if (message->left ? !fill(wire) : !begin_chunk(wire, message)) {
            message->is_whole = message->framing == BY_CLOSE && !wire->error;
            return false;
        }
        if (message->left)
            take_content(wire, message);
    }
    return true;
}
