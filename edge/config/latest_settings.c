#include "edge/config/latest_settings.h"

void latest_settings_init(struct latest_settings *latest, const struct settings *settings)
{
    pthread_mutex_init(&latest->lock, NULL);
    atomic_init(&latest->settings, settings_hold(settings));
}

void latest_settings_set(struct latest_settings *latest, const struct settings *settings)
{
    const struct settings *old = latest->settings;

    pthread_mutex_lock(&latest->lock);
    latest->settings = settings ? settings_hold(settings) : NULL;
    pthread_mutex_unlock(&latest->lock);
    settings_release(old);
}

const struct settings *latest_settings_follow(struct latest_settings *latest,
                                              const struct settings **own)
{
    const struct settings *old = *own;

    if (old != latest->settings) {
        pthread_mutex_lock(&latest->lock);
        *own = settings_hold(latest->settings);
        pthread_mutex_unlock(&latest->lock);
        settings_release(old);
    }
    return *own;
}
