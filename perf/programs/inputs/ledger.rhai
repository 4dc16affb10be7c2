fn tree(depth) {
    if depth == 0 { #{ weight: 1 } } else { #{ left: tree(depth - 1), right: tree(depth - 1) } }
}

fn weigh(node) {
    if "weight" in node { node.weight } else { weigh(node.left) + weigh(node.right) }
}

let words = text.split(" ");
let counts = #{};
for word in words {
    let key = word.to_upper();
    if key in counts { counts[key] += 1 } else { counts[key] = 1 }
}

let keys = counts.keys();
let rows = keys.map(|key| #{ word: key, count: counts[key], shape: [key.len(), 0] });
rows.sort(|a, b| b.count - a.count);

let report = "";
for row in rows.filter(|row| row.count > 1) {
    report += `${row.word}: ${row.count} of ${words.len()}` + "\n";
}

report.len() + weigh(tree(9))
