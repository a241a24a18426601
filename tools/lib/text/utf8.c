#include "tools/lib/text/utf8.h"

static size_t announced_length(unsigned char lead)
{
    if (lead < 0xc0 || lead >= 0xf8)
        return 0;
    return 2U + (lead >= 0xe0) + (lead >= 0xf0);
}

size_t utf8_decode(const char *text, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    size_t length = announced_length(bytes[0]);
    uint32_t code = bytes[0] & (0x7fU >> length);

    *character = bytes[0] < 0x80 ? bytes[0] : UTF8_INVALID;
    if (!length)
        return 1;

    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 1;
        code = code << 6 | (bytes[i] & 0x3fU);
    }

    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    if (code < smallest[length] || code >= UTF8_INVALID || is_surrogate)
        return 1;

    *character = code;
    return length;
}

bool utf8_is_printable(uint32_t character)
{
    return (character >= ' ' && character < 0x7f) ||
           (character >= 0xa0 && character < UTF8_INVALID);
}
