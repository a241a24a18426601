/* A PROXY header's verdict must not depend on how the bytes arrive, or on what follows them. */
#include "base/bytes.h"
#include "edge/net/proxy_protocol.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct address client = {0};
    ssize_t whole = proxy_header_parse((struct string_view){(const char *)data, size}, &client);

    require(whole <= (ssize_t)MIN(size, PROXY_HEADER_MAX_BYTES));
    require(whole || size < PROXY_HEADER_MAX_BYTES);
    require(!client.any.sa_family || whole > 0);

    for (size_t cut = 0; cut < MIN(size, 300); cut++) {
        struct address early = {0};
        ssize_t part = proxy_header_parse((struct string_view){(const char *)data, cut}, &early);

        if (whole > 0 && cut >= (size_t)whole)
            require(part == whole && address_equals(&early, &client));
        else
            require((part == 0 || (part < 0 && whole < 0)) && !early.any.sa_family);
    }
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    const struct string_view seeds[] = {
        VIEW("PROXY TCP4 203.0.113.9 192.0.2.1 65535 80\r\nGET /"),
        VIEW("PROXY TCP6 2001:db8::1 ::ffff:192.0.2.1 1 443\r\n"),
        VIEW("PROXY UNKNOWN anything\r\n"),
        VIEW("\r\n\r\n\0\r\nQUIT\n\x20\0\0\0GET"),
        VIEW("\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x10hostHOSTppPP\x04\0\1-GET"),
        VIEW("\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24the client's hosthe server's hostppPP"),
    };

    for (size_t i = 0; i < COUNT_OF(seeds); i++)
        add(seeds[i].at, seeds[i].size);
}
