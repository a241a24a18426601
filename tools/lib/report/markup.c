#include "tools/lib/report/markup.h"

#include <string.h>

#include "tools/lib/text/utf8.h"

void markup_write_text(FILE *out, const char *text)
{
    while (text && *text) {
        uint32_t character = 0;
        size_t length = utf8_decode(text, &character);

        if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else if (utf8_is_printable(character) || character == '\n' || character == '\t')
            fwrite(text, 1, length, out);
        else
            fputs(UTF8_REPLACEMENT, out);
        text += length;
    }
}

void markup_write_element(FILE *out, const char *tag, const char *text)
{
    fprintf(out, "<%s>", tag);
    markup_write_text(out, text);
    fprintf(out, "</%s>", tag);
}
