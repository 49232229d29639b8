// Shortening members' names, and finding members.

const longest = 24;
const head = 9;

function sharedLength(names) {
  let length = 0;
  while (length < names[0].length && names.every(name => name[length] === names[0][length])) length++;
  return length;
}

// excerpt keeps a name's start, and as much as fits from an index on.
function excerpt(name, from) {
  const room = longest - head - 1;
  if (name.length <= longest) return name;
  return `${name.slice(0, head)}…${from + room >= name.length ? name.slice(-room) : `${name.slice(from, from + room - 1)}…`}`;
}

// shorten maps names to texts that all differ. A long name keeps its two ends; where
// those are alike, the part that tells it from the others; and failing that, everything.
export function shorten(names) {
  const texts = new Map(names.map(name => [name, excerpt(name, Infinity)]));
  const alike = () => [...Map.groupBy(names, name => texts.get(name)).values()].filter(group => group.length > 1);
  for (const group of alike()) {
    const from = Math.max(head, sharedLength(group) - 4);
    group.forEach(name => texts.set(name, excerpt(name, from)));
  }
  alike().flat().forEach(name => texts.set(name, name));
  return texts;
}

// bitsOf gives an IP address in binary after a mark of its family, or '' for any other text.
function bitsOf(address) {
  const binary = (parts, radix, width) => parts.map(part => parseInt(part, radix).toString(2).padStart(width, '0')).join('');
  if (/^(\d{1,3}\.){3}\d{1,3}$/.test(address)) return `4${binary(address.split('.'), 10, 8)}`;
  const url = `http://[${address}]`;
  if (!URL.canParse(url)) return '';
  const [left, right = ''] = new URL(url).hostname.slice(1, -1).split('::').map(half => binary(half.split(':').filter(Boolean), 16, 16));
  return `6${left}${right.padStart(128 - left.length, '0')}`;
}

// search returns the names that best fit a text: a whole name or address, or else the
// routers of the narrowest subnet that holds it, or else a part of a name or an address.
export function search(text, { members, peers }) {
  const wanted = text.trim().toLowerCase().replace(/\.plait\.?$/, '');
  const bits = bitsOf(wanted);
  const linkAddresses = new Map(peers.map(peer => [peer.name, peer.address]));
  const fit = ({ name, addresses, subnets }) => {
    if (name === wanted || (bits && addresses.some(address => bitsOf(address.split('/')[0]) === bits))) return Infinity;
    const holding = subnets.map(subnet => subnet.split('/'))
      .filter(([address, length]) => bits && bits.startsWith(bitsOf(address).slice(0, 1 + Number(length))));
    if (holding.length) return 2 + Math.max(...holding.map(([, length]) => Number(length)));
    return Number([name, ...addresses, ...subnets, linkAddresses.get(name) ?? ''].some(term => term.includes(wanted)));
  };
  const fits = members.map(fit), best = Math.max(1, ...fits);
  return members.filter((_, i) => fits[i] === best).map(member => member.name).sort();
}
