{
  by_city: (group_by(.customer.city) | map({
    city: .[0].customer.city,
    orders: length,
    takings: (map(.items[] | .price * .count) | add)
  })),
  best_sellers: (reduce (.[].items[]) as $item ({}; .[$item.name] += $item.count)
    | to_entries | sort_by(-.value, .key) | .[:20]),
  tags: ([.[].tags[]] | unique | length),
  labels: (map("\(.customer.name | ascii_upcase) #\(.id)") | sort | .[:20]),
  discounted: (map(.items |= map(select(.count > 1) | .price -= 1)) | tojson | length),
  words: (map(.note | split(" ") | length) | add)
}
