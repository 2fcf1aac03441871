// IP allowlists, as far as the console has to reason about them.

/** An IPv4 or IPv6 address as a string of bits. @param {string} address */
function bits(address) {
  const isFour = !address.includes(":");
  const [head, tail = []] = address.split("::").map((part) => (part ? part.split(isFour ? "." : ":") : []));
  const groups = isFour ? head : [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return groups.map((group) => parseInt(group, isFour ? 10 : 16).toString(2).padStart(isFour ? 8 : 16, "0")).join("");
}

/** @param {string} network An address, or a CIDR range. @param {string} address */
function holds(network, address) {
  const [start, length] = network.split("/");
  const [own, other] = [bits(start), bits(address)];
  return own.length === other.length && other.startsWith(own.slice(0, Number(length ?? own.length)));
}

/** IP addresses that all of these allowlists take. Two ranges overlap only if one holds the other's first address. @param {string[][]} allowlists */
export function commonAddresses(allowlists) {
  const starts = new Set(allowlists.flat().map((network) => network.split("/")[0]));
  return [...starts].filter((address) =>
    allowlists.every((list) => !list.length || list.some((network) => holds(network, address)))
  );
}
