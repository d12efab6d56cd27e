/** Groups, and the items in each, keep their order. Node 20 has no `Map.groupBy`. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) addTo(groups, keyOf(item), item);
  return groups;
}

export function addTo<Item, Key>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}

/** The items that are `better`, or all of them if none is. */
export function preferring<Item>(items: Item[], better: (item: Item) => boolean): Item[] {
  const kept = items.length > 1 ? items.filter(better) : items;
  return kept.length > 0 ? kept : items;
}

/** For sorting addresses, or names whatever the locale. */
export function ascending<Key extends bigint | string>(left: Key, right: Key): number {
  return left < right ? -1 : left > right ? 1 : 0;
}
