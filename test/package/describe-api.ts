import ts from 'typescript';

const isForeign = (symbol?: ts.Symbol) =>
  symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/node_modules/'));
const isNamed = (symbol?: ts.Symbol) =>
  symbol && symbol.flags & ts.SymbolFlags.Type && !symbol.name.startsWith('__');

/**
 * Lists what each entry point exports, then spells out every type of ours that those reach, so that
 * a change shows wherever it was made. Other packages' types are only named.
 */
export function describeApi(entries: Record<string, string>): string {
  const options = { strict: true, module: ts.ModuleKind.NodeNext, types: ['node'] };
  const program = ts.createProgram(Object.values(entries), options);
  const checker = program.getTypeChecker();
  const isBuiltIn = (node: ts.Node) => program.isSourceFileDefaultLibrary(node.getSourceFile());
  const open = new Set<ts.Type>();
  const reached = new Map<ts.Type, string>();

  function refer(type: ts.Type): string {
    const symbol = type.aliasSymbol ?? type.symbol;
    if (type.isTypeParameter()) return symbol.name;
    if (reached.has(type)) return reached.get(type) as string;
    if (isNamed(symbol) && !isForeign(symbol)) {
      reached.set(type, symbol.name);
      return symbol.name;
    }
    if (type.aliasSymbol && !type.aliasTypeArguments) return symbol.name;
    if (!checker.isTupleType(type) && !isNamed(type.symbol)) {
      if (open.has(type)) return checker.typeToString(type);
      open.add(type);
      const text = expand(type);
      open.delete(type);
      return text;
    }
    // A library's defaults for its type arguments are its own business.
    if (type.symbol && !type.symbol.declarations?.some(isBuiltIn)) return type.symbol.name;
    const list = checker
      .getTypeArguments(type as ts.TypeReference)
      .map(refer)
      .join(', ');
    return type.symbol ? type.symbol.name + (list && `<${list}>`) : `[${list}]`;
  }

  function expand(type: ts.Type): string {
    if (type.isUnionOrIntersection()) {
      const parts = new Set(type.types.map(refer).sort());
      if (parts.has('true') && parts.delete('false')) parts.add('boolean').delete('true');
      return [...parts].join(type.isUnion() ? ' | ' : ' & ');
    }
    if (!(type.flags & ts.TypeFlags.Object)) return checker.typeToString(type);

    const members = [
      ...(type.getBaseTypes() ?? []).flatMap((b) => (isForeign(b.symbol) ? `...${refer(b)}` : [])),
      ...type.getConstructSignatures().map((signature) => `new ${call(signature)}`),
      ...type.getCallSignatures().map(call),
      ...checker
        .getIndexInfosOfType(type)
        .map((index) => `[${refer(index.keyType)}]: ${refer(index.type)}`),
      ...type
        .getProperties()
        .filter((property) => property.name !== 'prototype' && !isForeign(property))
        .map((property) => member(property, property.flags & ts.SymbolFlags.Optional))
        .sort(),
    ];
    if (members.length === 1 && type.getCallSignatures().length) return `(${members[0]})`;
    const body = members.join('\n');
    return body.includes('\n') ? `{\n${body.replace(/^/gm, '  ')}\n}` : `{ ${body} }`;
  }

  function member(symbol: ts.Symbol, optional: unknown): string {
    const type = checker.getTypeOfSymbol(symbol);
    if (!optional) return `${symbol.name}: ${refer(type)}`;
    return `${symbol.name}?: ${refer(type.isUnion() ? checker.getNonNullableType(type) : type)}`;
  }

  function call(signature: ts.Signature): string {
    const parameters = signature.parameters.map((parameter) => {
      const node = parameter.valueDeclaration as ts.ParameterDeclaration;
      return (node.dotDotDotToken ? '...' : '') + member(parameter, node.questionToken);
    });
    return `(${parameters.join(', ')}) => ${refer(signature.getReturnType())}`;
  }

  const modules = Object.entries(entries).map(([name, file]) => {
    const source = program.getSourceFile(file);
    const module = source && checker.getSymbolAtLocation(source);
    const exports = (module ? checker.getExportsOfModule(module) : []).map((alias) => {
      const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
      if (isNamed(symbol)) reached.set(checker.getDeclaredTypeOfSymbol(symbol), alias.name);
      return { name: alias.name, symbol };
    });
    return { heading: `# ${name}\n`, exports };
  });
  const sections = modules.map(({ heading, exports }) => {
    const lines = exports.map(({ name, symbol }) =>
      symbol.flags & ts.SymbolFlags.Value
        ? `const ${name}: ${expand(checker.getTypeOfSymbol(symbol))}`
        : `type ${name}`,
    );
    return [heading, ...lines.sort()].join('\n');
  });
  // Expanding one type may reach others, which the loop then comes to.
  const types = new Set<string>();
  for (const [type, name] of reached) types.add(`type ${name} = ${expand(type)}`);
  return `${[...sections, '# Types', ...[...types].sort()].join('\n\n')}\n`;
}
