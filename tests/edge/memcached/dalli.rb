# What Dalli, which speaks only the binary protocol, must get from Weir on its default options.
#
#   dalli.rb PORT [CERTIFICATE]
require 'dalli'
require 'openssl'

def expect(found, expected)
  raise "#{found.inspect[0, 200]} is not #{expected.inspect[0, 200]}" unless found == expected
end

# The default of one second is too short for a loaded machine.
options = { socket_timeout: 60 }
if ARGV[1]
  options[:ssl_context] = OpenSSL::SSL::SSLContext.new
  options[:ssl_context].set_params(ca_file: ARGV[1])
end
client = Dalli::Client.new("127.0.0.1:#{ARGV[0]}", options)
client.flush

[{ list: [1, 2.5] }, 'naïve', Random.new(1).bytes(500_000)].each do |value|
  client.set('a key with spaces', value, 100)
  expect(client.get('a key with spaces'), value)
end
expect([client.add('a', 1), client.add('a', 2)].map { |cas| !!cas }, [true, false])
client.replace('b', 3)
expect(client.get('b'), nil)
client.cas('a') { |value| value + 1 }
expect([client.gat('a', 100), client.touch('a', 100), client.touch('b', 100)], [2, true, nil])
expect(!!client.set_cas('a', 5, client.get_cas('a')[1] + 1), false)
expect([client.incr('n'), client.incr('n', 1, 0, 7), client.incr('n', 3), client.decr('n', 99)],
       [nil, 7, 10, 0])

client.set('raw', 'b', 0, raw: true)
client.append('raw', 'c')
client.prepend('raw', 'a')
expect(client.get('raw'), 'abc')

values = (0...300).to_h { |number| ["key#{number}", 'x' * number] }
client.multi { values.each { |key, value| client.set(key, value) } }
expect(client.get('key299'), values['key299'])
# Dalli 3.0's get_multi raises on a TLS socket, whatever the server.
expect(client.get_multi(*values.keys, 'absent'), values) unless ARGV[1]
client.delete('key1')
expect(client.fetch('key1') { 'made' }, 'made')
expect(client.stats.values[0]['accepting_conns'], '1')
expect(client.version.values[0].start_with?('1.6.'), true)
