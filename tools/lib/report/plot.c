#include "tools/lib/report/plot.h"

#include <math.h>
#include <string.h>

#include "tools/lib/report/markup.h"
#include "tools/lib/report/scale.h"
#include "tools/lib/text/utf8.h"

/* In SVG units: the frame that holds the data, and the room around it. */
enum { LEFT = 62, TOP = 16, WIDTH = 470, HEIGHT = 230, RIGHT_MARGIN = 28, BOTTOM_MARGIN = 44 };
enum { LETTER_WIDTH = 7, SLANTED_ROOM = 56, COLOURS = 8, MAX_DOTS = 30, WIDEST_BAR = 64 };
enum { TEXT_LINE = 18, LETTER_HEIGHT = 14, SLANTED_LETTERS = 13, MAX_LETTER_BYTES = 4 };

/* The colours stay apart for colour-blind readers, on light and dark paper. */
const char plot_style[] =
    "figure { margin: 0; break-inside: avoid; }\n"
    "figcaption { font-weight: 600; }\n"
    "svg { width: 100%; font-size: 12px; }\n"
    "svg text { fill: var(--faint); text-anchor: middle; }\n"
    "svg .end { text-anchor: end; }\n"
    "svg line { stroke: var(--rule); }\n"
    "svg path { fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round;\n"
    "  stroke-linecap: round; }\n"
    "svg rect, svg circle { fill: currentColor; }\n"
    ".legend { display: flex; flex-wrap: wrap; gap: 0 1.2rem; margin: 0; padding: 0;\n"
    "  justify-content: center; list-style: none; font-size: 13px; }\n"
    ".legend i { display: inline-block; width: 1.1em; margin-right: .4em; vertical-align: middle;\n"
    "  border-top: 4px solid; }\n"
    ".again path { stroke-dasharray: 2 5; } .again rect { opacity: .5; }\n"
    ".legend .again { border-top-style: dotted; }\n"
    ".s0 { color: #1f83c6; } .s1 { color: #e69f00; } .s2 { color: #009e73; }\n"
    ".s3 { color: #cc79a7; } .s4 { color: #d55e00; } .s5 { color: #6cc3f0; }\n"
    ".s6 { color: #8468d9; } .s7 { color: #8a8a8a; }\n";

struct canvas {
    FILE *out;
    const struct plot *plot;
    struct scale x; /* unused with categories */
    struct scale y;
    bool slants_categories;

    /* The values above the bars: level if all fit so, else upright, else only in tooltips. */
    enum { VALUES_LEVEL, VALUES_UPRIGHT, VALUES_HIDDEN } values;
    int headroom; /* above the frame, for upright values */
};

static size_t point_count(const struct plot *plot, const struct plot_series *series)
{
    if (!plot->category_count)
        return series->x ? series->count : 0;
    return series->count < plot->category_count ? series->count : plot->category_count;
}

static double category_width(const struct plot *plot)
{
    return (double)WIDTH / (double)plot->category_count;
}

static double category_x(const struct plot *plot, size_t index)
{
    return LEFT + ((double)index + 0.5) * category_width(plot);
}

static double place_x(const struct canvas *canvas, double value)
{
    return LEFT + WIDTH * scale_position(&canvas->x, value);
}

static double place_y(const struct canvas *canvas, double value)
{
    return TOP + HEIGHT * (1 - scale_position(&canvas->y, value));
}

static bool is_shown(const struct canvas *canvas, const struct plot_series *series, size_t index)
{
    return index < point_count(canvas->plot, series) &&
           scale_can_show(&canvas->y, series->y[index]) &&
           (canvas->plot->category_count || scale_can_show(&canvas->x, series->x[index]));
}

static double bar_width(const struct plot *plot)
{
    return fmin(0.8 * category_width(plot) / (double)plot->series_count, WIDEST_BAR);
}

static void lay_out_values(struct canvas *canvas)
{
    const struct plot *plot = canvas->plot;
    int widest = 0;

    for (size_t s = 0; s < plot->series_count; s++) {
        for (size_t i = 0; i < plot->category_count; i++) {
            if (!is_shown(canvas, &plot->series[s], i))
                continue;

            int width = LETTER_WIDTH * (int)strlen(scale_label(plot->series[s].y[i], 3).text) + 4;
            int above_frame = width + 4 - (int)place_y(canvas, plot->series[s].y[i]);

            widest = width > widest ? width : widest;
            canvas->headroom = above_frame > canvas->headroom ? above_frame : canvas->headroom;
        }
    }
    if (widest && widest > bar_width(plot))
        canvas->values = bar_width(plot) >= LETTER_HEIGHT ? VALUES_UPRIGHT : VALUES_HIDDEN;
    if (canvas->values != VALUES_UPRIGHT)
        canvas->headroom = 0;
}

static struct canvas lay_out(FILE *out, const struct plot *plot, bool has_bars)
{
    struct canvas canvas = {.out = out, .plot = plot};

    canvas.x.logarithmic = plot->x.logarithmic;
    canvas.y.logarithmic = plot->y.logarithmic;
    scale_include(&canvas.y, 0);
    for (size_t s = 0; s < plot->series_count; s++) {
        const struct plot_series *series = &plot->series[s];

        for (size_t i = 0; i < series->count; i++) {
            if (!is_shown(&canvas, series, i))
                continue;
            scale_include(&canvas.y, series->y[i]);

            /* On a logarithmic axis, the lowest bar would otherwise have no height. */
            if (has_bars)
                scale_include(&canvas.y, series->y[i] / 2);
            if (!plot->category_count)
                scale_include(&canvas.x, series->x[i]);
        }
    }
    scale_round(&canvas.x);
    scale_round(&canvas.y);
    if (has_bars)
        lay_out_values(&canvas);

    for (size_t i = 0; i < plot->category_count; i++) {
        if ((double)strlen(plot->categories[i]) * LETTER_WIDTH > category_width(plot))
            canvas.slants_categories = true;
    }
    return canvas;
}

static void write_label(FILE *out, double x, double y, int degrees, bool ends_there,
                        const char *text)
{
    fprintf(out, "<text transform=\"translate(%.1f %.1f) rotate(%d)\"%s>", x, y, degrees,
            ends_there ? " class=\"end\"" : "");
    markup_write_text(out, text);
    fputs("</text>\n", out);
}

static void write_rule(FILE *out, double x1, double y1, double x2, double y2)
{
    fprintf(out, "<line x1=\"%.1f\" y1=\"%.1f\" x2=\"%.1f\" y2=\"%.1f\"/>", x1, y1, x2, y2);
}

static void write_y_axis(const struct canvas *canvas)
{
    for (int i = 0; i < canvas->y.tick_count; i++) {
        double value = scale_tick(&canvas->y, i);
        double y = place_y(canvas, value);

        write_rule(canvas->out, LEFT, y, LEFT + WIDTH, y);
        write_label(canvas->out, LEFT - 6, y + 4, 0, true, scale_label(value, 6).text);
    }
    write_label(canvas->out, 12, TOP + HEIGHT / 2.0, -90, false, canvas->plot->y.label);
}

static void write_x_ticks(const struct canvas *canvas)
{
    for (int i = 0; i < canvas->x.tick_count; i++) {
        double value = scale_tick(&canvas->x, i);
        double x = place_x(canvas, value);

        write_rule(canvas->out, x, TOP + HEIGHT, x, TOP + HEIGHT + 5);
        write_label(canvas->out, x, TOP + HEIGHT + 18, 0, false, scale_label(value, 8).text);
    }
}

/* Returns the text after its first `letters` characters, or its end. */
static const char *skip_letters(const char *text, size_t letters)
{
    uint32_t character = 0;

    for (; *text && letters; letters--)
        text += utf8_decode(text, &character);
    return text;
}

/* A name that is too long for the room below the axis loses its middle, since names that belong
 * together tend to differ at one end. */
static void write_slanted(const struct canvas *canvas, double x, const char *name)
{
    char text[(SLANTED_LETTERS + 1) * MAX_LETTER_BYTES];
    const char *tail = name;

    if (*skip_letters(name, SLANTED_LETTERS)) {
        for (const char *end = skip_letters(name, SLANTED_LETTERS / 2); *end;
             end = skip_letters(end, 1))
            tail = skip_letters(tail, 1);
        (void)snprintf(text, sizeof text, "%.*s\xe2\x80\xa6%s",
                       (int)(skip_letters(name, SLANTED_LETTERS / 2) - name), name, tail);
        name = text;
    }
    write_label(canvas->out, x, TOP + HEIGHT + 17, -35, true, name);
}

static void write_categories(const struct canvas *canvas)
{
    for (size_t i = 0; i < canvas->plot->category_count; i++) {
        double x = category_x(canvas->plot, i);

        if (canvas->slants_categories)
            write_slanted(canvas, x, canvas->plot->categories[i]);
        else
            write_label(canvas->out, x, TOP + HEIGHT + 17, 0, false, canvas->plot->categories[i]);
    }
}

static int height_of(const struct canvas *canvas)
{
    return TOP + HEIGHT + BOTTOM_MARGIN + (canvas->slants_categories ? SLANTED_ROOM : 0);
}

static void write_axes(const struct canvas *canvas)
{
    write_y_axis(canvas);
    if (canvas->plot->category_count)
        write_categories(canvas);
    else
        write_x_ticks(canvas);
    write_label(canvas->out, LEFT + WIDTH / 2.0, height_of(canvas) - 7, 0, false,
                canvas->plot->x.label);
}

static void begin_figure(const struct canvas *canvas)
{
    FILE *out = canvas->out;

    fputs("<figure>", out);
    markup_write_element(out, "figcaption", canvas->plot->title);
    fprintf(out, "\n<svg viewBox=\"0 %d %d %d\" role=\"img\" aria-label=\"", -canvas->headroom,
            LEFT + WIDTH + RIGHT_MARGIN, height_of(canvas) + canvas->headroom);
    markup_write_text(out, canvas->plot->title);
    fputs("\">\n", out);
}

static void begin_coloured(FILE *out, const char *tag, size_t series)
{
    fprintf(out, "<%s class=\"s%zu%s\">", tag, series % COLOURS, series < COLOURS ? "" : " again");
}

static void end_figure(const struct canvas *canvas)
{
    fputs("</svg>\n<ul class=\"legend\">", canvas->out);
    for (size_t s = 0; s < canvas->plot->series_count; s++) {
        if (!canvas->plot->series[s].name)
            continue;
        fputs("<li>", canvas->out);
        begin_coloured(canvas->out, "i", s);
        fputs("</i>", canvas->out);
        markup_write_text(canvas->out, canvas->plot->series[s].name);
        fputs("</li>", canvas->out);
    }
    fputs("</ul></figure>", canvas->out);
}

static double point_x(const struct canvas *canvas, const struct plot_series *series, size_t index)
{
    return canvas->plot->category_count ? category_x(canvas->plot, index)
                                        : place_x(canvas, series->x[index]);
}

static void write_line(const struct canvas *canvas, size_t index)
{
    const struct plot_series *series = &canvas->plot->series[index];

    /* "h0" makes a dot of a point between two gaps. */
    fputs("<path d=\"", canvas->out);
    for (size_t i = 0; i < series->count; i++) {
        bool continues = i > 0 && is_shown(canvas, series, i - 1);

        if (is_shown(canvas, series, i))
            fprintf(canvas->out, "%c%.1f %.1f%s", continues ? 'L' : 'M', point_x(canvas, series, i),
                    place_y(canvas, series->y[i]), continues ? "" : "h0");
    }
    fputs("\"/>\n", canvas->out);

    for (size_t i = 0; series->count <= MAX_DOTS && i < series->count; i++) {
        if (is_shown(canvas, series, i))
            fprintf(canvas->out,
                    "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\"><title>%s</title></circle>",
                    point_x(canvas, series, i), place_y(canvas, series->y[i]),
                    scale_label(series->y[i], 4).text);
    }
}

static void write_bars(const struct canvas *canvas, size_t index)
{
    const struct plot *plot = canvas->plot;
    const struct plot_series *series = &plot->series[index];
    double base = canvas->y.logarithmic ? TOP + HEIGHT : place_y(canvas, 0);

    for (size_t i = 0; i < plot->category_count; i++) {
        if (!is_shown(canvas, series, i))
            continue;

        double width = bar_width(plot);
        double left =
            category_x(plot, i) + width * ((double)index - (double)plot->series_count / 2);
        double tip = place_y(canvas, series->y[i]);
        struct number_text label = scale_label(series->y[i], 3);

        fprintf(canvas->out,
                "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\">"
                "<title>%s</title></rect>",
                left + 0.04 * width, fmin(tip, base), 0.92 * width, fabs(base - tip), label.text);
        if (canvas->values == VALUES_LEVEL)
            write_label(canvas->out, left + width / 2, fmin(tip, base) - 4, 0, false, label.text);
        else if (canvas->values == VALUES_UPRIGHT)
            write_label(canvas->out, left + width / 2 + 4,
                        fmin(tip, base) - 4 - LETTER_WIDTH * (double)strlen(label.text) / 2, -90,
                        false, label.text);
    }
}

static void write_contents(const struct canvas *canvas,
                           void (*write_series)(const struct canvas *canvas, size_t index))
{
    write_axes(canvas);
    for (size_t s = 0; s < canvas->plot->series_count; s++) {
        begin_coloured(canvas->out, "g", s);
        markup_write_element(canvas->out, "title", canvas->plot->series[s].name);
        write_series(canvas, s);
        fputs("</g>\n", canvas->out);
    }
}

void plot_write_lines(FILE *out, const struct plot *plot)
{
    struct canvas canvas = lay_out(out, plot, false);

    begin_figure(&canvas);
    write_contents(&canvas, write_line);
    end_figure(&canvas);
}

void plot_write_bars(FILE *out, const struct plot *plot)
{
    struct canvas canvas = lay_out(out, plot, true);

    begin_figure(&canvas);
    write_contents(&canvas, write_bars);
    end_figure(&canvas);
}

static void write_image_legend(const struct canvas *canvas)
{
    for (size_t s = 0; s < canvas->plot->series_count; s++) {
        int y = height_of(canvas) + TEXT_LINE * ((int)s + 1);

        begin_coloured(canvas->out, "g", s);
        fprintf(canvas->out,
                "<path d=\"M%d %dh18\"/><text x=\"%d\" y=\"%d\" style=\"text-anchor: start\">",
                LEFT, y - 4, LEFT + 26, y);
        markup_write_text(canvas->out, canvas->plot->series[s].name);
        fputs("</text></g>\n", canvas->out);
    }
}

void plot_write_line_image(FILE *out, const struct plot *plot)
{
    struct canvas canvas = lay_out(out, plot, false);

    fprintf(
        out,
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 %d %d %d\" style=\"--faint: #444; "
        "--rule: #ddd; background: #fff; font-family: sans-serif\">\n<style>\n%s</style>\n",
        -TEXT_LINE, LEFT + WIDTH + RIGHT_MARGIN,
        height_of(&canvas) + TEXT_LINE * ((int)plot->series_count + 2), plot_style);
    write_label(out, LEFT + WIDTH / 2.0, 0, 0, false, plot->title);
    write_contents(&canvas, write_line);
    write_image_legend(&canvas);
    fputs("</svg>\n", out);
}
