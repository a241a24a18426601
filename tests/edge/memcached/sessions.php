<?php
// PHP's memcached session handler on its defaults, which are the binary protocol and locking.
// Makes three requests in one session, which must already have had EARLIER.
//
//   sessions.php PORT EARLIER
declare(strict_types=1);

function expect(mixed $found, mixed $expected): void
{
    if ($found !== $expected) {
        throw new Exception(var_export($found, true) . ' is not ' . var_export($expected, true));
    }
}

set_error_handler(fn (int $level, string $message): bool => throw new Exception($message));
expect((bool) ini_get('memcached.sess_binary_protocol'), true);
ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "127.0.0.1:$argv[1]");

for ($visits = (int) $argv[2]; $visits < $argv[2] + 3; $visits++) {
    session_id('visitor');
    expect(session_start(), true);
    expect($_SESSION['visits'] ?? 0, $visits);
    $_SESSION['visits'] = $visits + 1;
    expect(session_write_close(), true);

    // A request that changes nothing only touches the session.
    expect(session_start() && session_write_close(), true);
}

session_id('leaver');
session_start();
$_SESSION['name'] = 'x';
session_write_close();
expect(session_start() && session_destroy(), true);
session_id('leaver');
session_start();
expect($_SESSION, []);
